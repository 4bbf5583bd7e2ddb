// Channel compression 1: a run of CBOR values for `c`, a packet, a map of headers, `type`, `seq`, and `ack` with `miss`.
import { decodeFirst, encode } from 'cborg';
import { type Json, decodePacket, encodePacket, isWhole } from './lob.js';

const MAX_VALUES = 6;
const isUnsigned = (value: unknown) => isWhole(value, 0, Number.MAX_SAFE_INTEGER);
const isScalar = (value: unknown) => typeof value === 'string' || Number.isFinite(value);
/** Lone surrogates survive JSON, but not UTF-8. */
const isText = (value: unknown) => typeof value === 'string' && !/\p{Surrogate}/u.test(value);

export function toCbor(inner: Buffer): Buffer {
  const packet = decodePacket(inner);
  if (!packet || !isUnsigned(packet.json.c)) throw new RangeError('A channel packet needs an id.');
  const headers = new Map(Object.entries(packet.json));
  const take = (name: string, fits: (value: unknown) => boolean) => {
    const value = headers.get(name);
    return fits(value) && headers.delete(name) ? value : undefined;
  };
  const id = take('c', isUnsigned);
  const type = take('type', isText);
  const seq = take('seq', isUnsigned);
  const ack = take('ack', isUnsigned);
  const miss = take('miss', (list) => ack !== undefined && isMissList(list)) as number[] | undefined;
  // The map holds only text and numbers, so any other header goes in the packet.
  const mapped = new Map(
    [...headers].filter(([name, value]) => isText(name) && (isText(value) || Number.isFinite(value))),
  );
  const rest = Object.fromEntries([...headers].filter(([name]) => !mapped.has(name)));
  const values = [
    id,
    headers.size > mapped.size || packet.body.length > 0 ? encodePacket(rest, packet.body) : undefined,
    mapped.size > 0 ? mapped : undefined,
    type,
    seq,
    ack === undefined ? undefined : [ack, ...(miss ?? [])],
  ];
  return Buffer.concat(values.filter((value) => value !== undefined).map((value) => encode(value)));
}

function isMissList(list: unknown): boolean {
  return Array.isArray(list) && list.length > 0 && list.every(isUnsigned);
}

/** Throws if the bytes are not such a run. */
export function fromCbor(bytes: Buffer): Buffer {
  const values = readValues(bytes);
  const next = <T>(fits: (value: unknown) => value is T) =>
    fits(values[0]) ? (values.shift() as T) : undefined;
  const c = next(isUnsigned);
  const attached = next((value) => value instanceof Uint8Array);
  const packet = attached && decodePacket(Buffer.from(attached));
  const map = next((value): value is Map<unknown, unknown> => value instanceof Map) ?? [];
  const type = next((value) => typeof value === 'string');
  const seq = next(isUnsigned);
  const [ack, ...miss] = next((value): value is unknown[] => Array.isArray(value))?.filter(isUnsigned) ?? [];
  if (c === undefined || (attached && !packet) || values.length > 0) {
    throw new RangeError('Not a channel packet.');
  }
  const named = Object.entries({ type, seq, ack, miss: miss.length > 0 ? miss : undefined });
  const json: Json = {
    ...packet?.json,
    c,
    ...(Object.fromEntries(
      [...map].filter(([name, value]) => typeof name === 'string' && isScalar(value)),
    ) as Json),
    ...Object.fromEntries(named.filter(([, value]) => value !== undefined)),
  };
  return encodePacket(json, packet?.body);
}

function readValues(bytes: Uint8Array): unknown[] {
  const values: unknown[] = [];
  while (bytes.length > 0 && values.length <= MAX_VALUES) {
    const [value, rest] = decodeFirst(bytes, { useMaps: true }) as [unknown, Uint8Array];
    values.push(value);
    bytes = rest;
  }
  return values;
}
