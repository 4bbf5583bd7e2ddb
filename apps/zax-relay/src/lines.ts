import { type RefusalReason, refuse } from './refusal.js';

const LF = 0x0a;
const CR = 0x0d;
/** One more than any request has, so that a body of line ends costs nothing. */
const MAX_LINES = 5;

/** Splits at CRLF or LF. A line end after the last line is allowed. */
export function splitLines(body: Buffer): string[] {
  const lines: string[] = [];
  for (let start = 0; start < body.length && lines.length < MAX_LINES;) {
    const found = body.indexOf(LF, start);
    const end = found < 0 ? body.length : found;
    lines.push(body.toString('latin1', start, found > start && body[found - 1] === CR ? end - 1 : end));
    start = end + 1;
  }
  return lines;
}

/** Node's decoder passes over anything, so only text that encodes back to itself is base64. */
export function fromBase64(text: string): Buffer | undefined {
  const bytes = Buffer.from(text, 'base64');
  return bytes.toString('base64') === text ? bytes : undefined;
}

export function decodeLine(
  line: string | undefined,
  length?: number,
  wrongLength: RefusalReason = 'malformed',
): Buffer {
  const bytes = (line ? fromBase64(line) : undefined) ?? refuse('malformed');
  return length === undefined || bytes.length === length ? bytes : refuse(wrongLength);
}
