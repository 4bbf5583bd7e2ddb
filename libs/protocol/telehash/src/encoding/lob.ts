// Length-Object-Binary packets: LENGTH (2, big-endian), HEAD, BODY. A head of seven bytes or more is a JSON object.
import { EMPTY } from './bytes.js';

export const LENGTH_BYTES = 2;
const MIN_JSON_BYTES = 7;

export type Json = Readonly<Record<string, unknown>>;

export interface Packet {
  readonly head: Buffer;
  /** Empty when the head is binary or absent. */
  readonly json: Json;
  readonly body: Buffer;
}

export function encodePacket(json: Json, body: Buffer = EMPTY): Buffer {
  const text = JSON.stringify(json);
  // Anything shorter would be read as a binary head.
  const head = text === '{}' ? '' : `${text.slice(0, -1).padEnd(MIN_JSON_BYTES - 1)}}`;
  const headBytes = Buffer.byteLength(head);
  const packet = Buffer.allocUnsafe(LENGTH_BYTES + headBytes + body.length);
  packet.writeUInt16BE(headBytes);
  packet.write(head, LENGTH_BYTES);
  packet.set(body, LENGTH_BYTES + headBytes);
  return packet;
}

/** A packet whose head is given as bytes, which stay as they are. */
export function encodeRawPacket(head: Buffer, body: Buffer): Buffer {
  return Buffer.concat([Buffer.of(head.length >> 8, head.length & 0xff), head, body]);
}

/** The parts share memory with `bytes`. Undefined for a head that is cut short or is bad JSON. */
export function decodePacket(bytes: Buffer): Packet | undefined {
  if (bytes.length < LENGTH_BYTES) return undefined;
  const bodyAt = LENGTH_BYTES + bytes.readUInt16BE(0);
  if (bodyAt > bytes.length) return undefined;
  const head = bytes.subarray(LENGTH_BYTES, bodyAt);
  const json = head.length < MIN_JSON_BYTES ? {} : parseObject(head);
  return json && { head, json, body: bytes.subarray(bodyAt) };
}

function parseObject(head: Buffer): Json | undefined {
  try {
    const value: unknown = JSON.parse(head.toString());
    return isJson(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

export function isJson(value: unknown): value is Json {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isWhole(value: unknown, min: number, max: number): value is number {
  return typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max;
}
