// A muxrpc frame: flags (1) | body's length (4) | request number (4, negated in replies) | body

export const FRAME_HEADER_BYTES = 9;

/** The flag of a frame that belongs to a stream. */
export const STREAM = 8;
/** The flag for the end of a stream, or an error. */
export const END = 4;

/** The bits of the flags that give the body's encoding, as one of the three values below. */
const ENCODING = 3;
const BINARY = 0;
const TEXT = 1;
const JSON_TEXT = 2;

/** A value that is already JSON, and is sent as it is. */
export class RawJson {
  constructor(readonly bytes: Buffer) {}
}

/** An error whose message is meant for the peer, or came from it. */
export class RpcError extends Error {
  override readonly name = 'RpcError';

  /** Whether the peer lacks the method. Peers tell by this wording alone. */
  get isUnknownMethod(): boolean {
    return this.message.endsWith('not in list of allowed methods');
  }
}

export function unknownMethod(name: string): RpcError {
  return new RpcError(`method:${name.replaceAll('.', ',')} is not in list of allowed methods`);
}

/** Reads a peer's error, which may be any JSON. */
export function errorFrom(value: unknown): RpcError {
  const message = typeof value === 'object' && value && 'message' in value ? value.message : value;
  return new RpcError(typeof message === 'string' ? message : 'The peer sent an error without a message.');
}

export function errorBody({ message }: RpcError): object {
  return { name: 'Error', message, stack: '' };
}

export function encodeFrame(flags: number, request: number, value: unknown): [header: Buffer, body: Buffer] {
  const [encoding, body] = encodeBody(value);
  const header = Buffer.allocUnsafe(FRAME_HEADER_BYTES);
  header[0] = flags | encoding;
  header.writeUInt32BE(body.length, 1);
  header.writeInt32BE(request, 5);
  return [header, body];
}

function encodeBody(value: unknown): [encoding: number, body: Buffer] {
  if (Buffer.isBuffer(value)) return [BINARY, value];
  if (value instanceof RawJson) return [JSON_TEXT, value.bytes];
  // An empty body would close the connection.
  if (typeof value === 'string' && value) return [TEXT, Buffer.from(value)];
  return [JSON_TEXT, Buffer.from(JSON.stringify(value ?? null))];
}

/** Undefined if the body is not what its flags say. */
export function decodeBody(flags: number, body: Buffer): unknown {
  if ((flags & ENCODING) === BINARY) return body;
  if ((flags & ENCODING) === TEXT) return body.toString();
  try {
    return (flags & ENCODING) === JSON_TEXT ? JSON.parse(body.toString()) : undefined;
  } catch {
    return undefined;
  }
}

export interface RpcRequest {
  readonly name: string;
  readonly args: unknown[];
}

export function parseRequest(value: unknown): RpcRequest | undefined {
  if (typeof value !== 'object' || !value || !('name' in value) || !('args' in value)) return undefined;
  const path = [value.name].flat();
  if (!Array.isArray(value.args) || !path.every((part) => typeof part === 'string')) return undefined;
  return { name: path.join('.'), args: value.args };
}
