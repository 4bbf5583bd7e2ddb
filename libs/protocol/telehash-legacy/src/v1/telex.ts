// TeleHash v1's wire format: one JSON object per datagram, of _headers, .commands, +signals and data.
import { createHash } from 'node:crypto';

export const MAX_TELEX_BYTES = 1400;
export const MAX_RING = 32_768;
export const MAX_TAP_RULES = 8;

/** Values should be strings, but stock applications also send numbers. */
export type Signals = Record<string, unknown>;

/** Matches a telex that has every signal of `has`, and every signal of `is` with that value. */
export interface TapRule {
  is?: Signals;
  has?: string[];
}

export interface Telex {
  to: string | undefined;
  ring: number | undefined;
  line: number | undefined;
  bytesReceived: number | undefined;
  hop: number;
  /** `+end`, if it is a hash. */
  end: string | undefined;
  see: string[] | undefined;
  tap: TapRule[] | undefined;
  signals: Signals;
  /** The application's own keys and commands. */
  data: Record<string, unknown>;
}

/** A switch's place in the DHT: the SHA-1 of its `ip:port`. */
export function endOf(text: string): string {
  return createHash('sha1').update(text).digest('hex');
}

export function isEnd(value: unknown): value is string {
  return typeof value === 'string' && /^[\da-f]{40}$/.test(value);
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

const isText = (value: unknown) => typeof value === 'string';
const isSignalName = (value: unknown) => isText(value) && value.startsWith('+');

function isAbsentOrIn(value: unknown, min: number, max: number): value is number | undefined {
  return value === undefined || (Number.isInteger(value) && Number(value) >= min && Number(value) <= max);
}

function isRule(value: unknown): value is TapRule {
  if (!isObject(value)) return false;
  const { is = {}, has = [] } = value;
  return isObject(is) && Array.isArray(has) && Object.keys(is).every(isSignalName) && has.every(isSignalName);
}

export function isTap(value: unknown): value is TapRule[] {
  return Array.isArray(value) && value.length <= MAX_TAP_RULES && value.every(isRule);
}

const utf8 = new TextDecoder('utf-8', { fatal: true });

function parseJson(bytes: Uint8Array): unknown {
  try {
    return JSON.parse(utf8.decode(bytes));
  } catch {
    return undefined;
  }
}

export function parseTelex(bytes: Uint8Array): Telex | undefined {
  const json = parseJson(bytes);
  if (!isObject(json)) return undefined;
  const { _to: to, _ring: ring, _line: line, _br: br, _hop: hop, '.see': see, '.tap': tap } = json;
  if (!isAbsentOrIn(ring, 1, MAX_RING) || !isAbsentOrIn(line, 1, MAX_RING ** 2)) return undefined;
  if (!isAbsentOrIn(br, 0, Infinity) || !isAbsentOrIn(hop, 0, Infinity)) return undefined;
  if (see !== undefined && !(Array.isArray(see) && see.every(isText))) return undefined;
  if (tap !== undefined && !isTap(tap)) return undefined;

  const signals: Signals = {};
  const data: Telex['data'] = {};
  for (const key of Object.keys(json)) {
    if (key.startsWith('+')) signals[key] = json[key];
    else if (!key.startsWith('_') && key !== '.see' && key !== '.tap') data[key] = json[key];
  }
  const end = isEnd(signals['+end']) ? signals['+end'] : undefined;
  return {
    to: isText(to) ? to : undefined,
    ring,
    line,
    bytesReceived: br,
    hop: hop ?? 0,
    end,
    see,
    tap,
    signals,
    data,
  };
}

export function encodeTelex(fields: object): Uint8Array {
  return Buffer.from(JSON.stringify(fields));
}
