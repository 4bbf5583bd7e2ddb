// The short inputs of hashes and seals, made in one reused buffer. Allocating each would cost as much as the hash.

export type Part = Uint8Array | string;

const SCRATCH_BYTES = 256;
const MOST_BYTES_PER_CHARACTER = 3;
const scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
const viewsByLength = Array.from({ length: SCRATCH_BYTES + 1 }, (_, length) => scratch.subarray(0, length));

const roomFor = (bytes: number): Buffer => (bytes <= SCRATCH_BYTES ? scratch : Buffer.allocUnsafe(bytes));
const startOf = (room: Buffer, length: number): Buffer =>
  (room === scratch ? viewsByLength[length] : undefined) ?? room.subarray(0, length);
const mostBytesOf = (part: Part): number =>
  part.length * (typeof part === 'string' ? MOST_BYTES_PER_CHARACTER : 1);

/** Puts a two-byte length before each part, so that no two lists give the same bytes. Good until the next call. */
export function joinWithLengths(first: string, parts: Part[]): Buffer {
  let most = 2 + mostBytesOf(first);
  for (const part of parts) most += 2 + mostBytesOf(part);
  const room = roomFor(most);
  let at = writeWithLength(room, 0, first);
  for (const part of parts) at = writeWithLength(room, at, part);
  return startOf(room, at);
}

/** UTF-8. Good until the next call. */
export function bytesOfText(text: string): Buffer {
  const room = roomFor(mostBytesOf(text));
  return startOf(room, writeText(room, 0, text));
}

function writeWithLength(room: Buffer, at: number, part: Part): number {
  let length = part.length;
  if (typeof part === 'string') length = writeText(room, at + 2, part);
  else room.set(part, at + 2);
  return room.writeUInt16BE(length, at) + length;
}

/** Gives the length. For short ASCII, a loop costs less than a call into Node. */
function writeText(room: Buffer, at: number, text: string): number {
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code > 0x7f) return room.write(text, at);
    room[at + i] = code;
  }
  return text.length;
}
