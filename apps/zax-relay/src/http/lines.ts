import { type RefusalReason, refuse } from '../refusals.js';

const LF = 0x0a;
const CR = 0x0d;
/** The most lines that are split off: one more than any request has, so that a body of line ends costs nothing. */
const MAX_LINES = 5;
/** How much base64 is decoded at a time, a multiple of 4. A longer string needs fresh pages, which cost five times more. */
const PIECE_LENGTH = 32 * 1024;

/** Splits at CRLF or LF. A line end after the last line is allowed. */
export function splitLines(body: Buffer): Buffer[] {
  const lines: Buffer[] = [];
  for (let start = 0; start < body.length && lines.length < MAX_LINES;) {
    const found = body.indexOf(LF, start);
    const end = found < 0 ? body.length : found;
    lines.push(body.subarray(start, found > start && body[found - 1] === CR ? end - 1 : end));
    start = end + 1;
  }
  return lines;
}

/** Node's decoder passes over anything, so only text that encodes back to itself is base64. */
export function fromBase64(text: string): Buffer | undefined {
  const bytes = Buffer.from(text, 'base64');
  return bytes.toString('base64') === text ? bytes : undefined;
}

/** Writes the bytes over the line. */
function decodeInPlace(line: Buffer): Buffer | undefined {
  let length = 0;
  for (let at = 0; at < line.length; at += PIECE_LENGTH) {
    const piece = line.toString('latin1', at, at + PIECE_LENGTH);
    const start = length;
    length += line.write(piece, start, 'base64');
    const paddedBefore = start % 3 !== 0;
    if (paddedBefore || line.toString('base64', start, length) !== piece) return undefined;
  }
  return line.subarray(0, length);
}

/** A line can be decoded only once. */
export function decodeLine(
  line: Buffer | undefined,
  length?: number,
  wrongLength: RefusalReason = 'malformed',
): Buffer {
  const bytes = (line?.length ? decodeInPlace(line) : undefined) ?? refuse('malformed');
  return length === undefined || bytes.length === length ? bytes : refuse(wrongLength);
}
