// The little of socket.io 1.x (Engine.IO 3) that telehash uses. Later servers garble its bytes above 0x7f.
//
// A frame is text whose first digit is its kind. Over WebSocket it is one message. A polling body holds several:
//   as text     decimal length, ":", frame          where the frame is UTF-8, and the whole is UTF-8 once more
//   as bytes    0, each digit of the length as a byte, 255, frame in UTF-8

export const FRAME = {
  open: '0',
  close: '1',
  ping: '2',
  pong: '3',
  connect: '40',
  disconnect: '41',
  event: '42',
  ack: '43',
  upgrade: '5',
  noop: '6',
} as const;

/** A packet travels as a `msg` event, in a string of one character a byte. */
export function encodeEvent(wire: Buffer): string {
  return FRAME.event + JSON.stringify(['msg', wire.toString('latin1')]);
}

/** `ackId` is empty unless the client wants an acknowledgement. */
export function decodeEvent(frame: string): { wire: Buffer; ackId: string } | undefined {
  const [head, ackId] = /^42(\d{0,15})(?=\[)/.exec(frame) ?? [];
  if (head === undefined || ackId === undefined) return undefined;
  try {
    const [name, text] = JSON.parse(frame.slice(head.length)) as unknown[];
    return name === 'msg' && typeof text === 'string'
      ? { wire: Buffer.from(text, 'latin1'), ackId }
      : undefined;
  } catch {
    return undefined;
  }
}

/** All in ASCII, by JSON's escapes, which every client reads alike however it decodes a body. */
export function encodePayload(frames: string[]): string {
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return frames
    .map((frame) => frame.replace(/[^ -~]/g, escape))
    .map((frame) => `${frame.length}:${frame}`)
    .join('');
}

export function decodePayload(body: Buffer): string[] | undefined {
  const asBytes = body[0] === 0;
  const bytes = asBytes ? body : Buffer.from(body.toString(), 'latin1');
  const [digitZero, lengthEnd] = asBytes ? [0, 255] : [0x30, 0x3a];
  const frames: string[] = [];
  for (let at = 0; at < bytes.length;) {
    if (asBytes) {
      if (bytes[at] !== 0) return undefined;
      at++;
    }
    let length = 0;
    for (; bytes[at] !== lengthEnd; at++) {
      const digit = (bytes[at] ?? NaN) - digitZero;
      if (!(digit >= 0 && digit <= 9)) return undefined;
      length = length * 10 + digit;
    }
    const start = at + 1;
    at = start + length;
    if (length === 0 || at > bytes.length) return undefined;
    frames.push(bytes.toString('utf8', start, at));
  }
  return frames;
}
