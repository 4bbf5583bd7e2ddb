import { type RefusalReason, refuse } from '../refusals.js';
import { decodeInPlace } from './base64.js';

const LF = 0x0a;
const CR = 0x0d;
/** The most lines that are split off: one more than any request has, so that a body of line ends costs nothing. */
const MAX_LINES = 5;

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

/** A line can be decoded only once. */
export function decodeLine(
  line: Buffer | undefined,
  length?: number,
  wrongLength: RefusalReason = 'malformed',
): Buffer {
  const bytes = (line?.length ? decodeInPlace(line) : undefined) ?? refuse('malformed');
  return length === undefined || bytes.length === length ? bytes : refuse(wrongLength);
}
