// Strict base64 between buffers, without strings as large as a whole body.

const ALPHABET = Buffer.from('ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/');
const VALUES = Int8Array.from({ length: 256 }, (_, character) => ALPHABET.indexOf(character));
/** Node's decoder takes these too. */
const URL_SAFE = Buffer.from('-_');
const PADDING = 0x3d;
/** Up to this many bytes, a loop costs less than a call into Node's encoder. */
const MOST_BYTES_BY_LOOP = 96;
/** How much is converted at a time, a multiple of 3. A longer string would need fresh pages. */
const PIECE_BYTES = 24 * 1024;

const characterOf = (bits: number): number => ALPHABET[bits & 63] ?? 0;

export const base64Length = (bytes: number): number => 4 * Math.ceil(bytes / 3);

/** Gives the offset after what it wrote. */
export function writeBase64(
  target: Buffer,
  at: number,
  source: Buffer,
  start = 0,
  end = source.length,
): number {
  if (end - start <= MOST_BYTES_BY_LOOP) return writeByLoop(target, at, source, start, end);
  for (; start < end; start += PIECE_BYTES) {
    at += target.write(source.toString('base64', start, Math.min(end, start + PIECE_BYTES)), at, 'latin1');
  }
  return at;
}

/** For short ASCII texts. Gives the offset after what it wrote. */
export function writeAscii(target: Buffer, at: number, text: string): number {
  for (let i = 0; i < text.length; i++) target[at + i] = text.charCodeAt(i);
  return at + text.length;
}

function writeByLoop(target: Buffer, at: number, source: Buffer, start: number, end: number): number {
  for (; start < end; start += 3, at += 4) {
    const left = end - start;
    const second = left > 1 ? (source[start + 1] ?? 0) : 0;
    const third = left > 2 ? (source[start + 2] ?? 0) : 0;
    const bits = ((source[start] ?? 0) << 16) | (second << 8) | third;
    target[at] = characterOf(bits >> 18);
    target[at + 1] = characterOf(bits >> 12);
    target[at + 2] = left > 1 ? characterOf(bits >> 6) : PADDING;
    target[at + 3] = left > 2 ? characterOf(bits) : PADDING;
  }
  return at;
}

/** Node's decoder passes over anything, so only text that encodes back to itself is base64. */
export function fromBase64(text: string): Buffer | undefined {
  const bytes = Buffer.from(text, 'base64');
  return bytes.toString('base64') === text ? bytes : undefined;
}

/** Writes the bytes over their text. Undefined unless that is the one spelling of them. */
export function decodeInPlace(text: Buffer): Buffer | undefined {
  if (text.length % 4 !== 0) return undefined;
  // The last group may have padding, so it is always left to the loop.
  const bulk = text.length > base64Length(MOST_BYTES_BY_LOOP) ? text.length - 4 : 0;
  if (bulk > 0 && URL_SAFE.some((character) => text.includes(character))) return undefined;
  let length = 0;
  for (let at = 0; at < bulk;) {
    const end = Math.min(bulk, at + base64Length(PIECE_BYTES));
    length += text.write(text.toString('latin1', at, end), length, 'base64');
    at = end;
    // A character that the decoder passed over leaves its piece short.
    if (length !== (at / 4) * 3) return undefined;
  }
  for (let at = bulk; at < text.length; at += 4) {
    const isLast = at + 4 === text.length;
    const padding = isLast && text[at + 3] === PADDING ? (text[at + 2] === PADDING ? 2 : 1) : 0;
    let bits = 0;
    for (let i = 0; i < 4 - padding; i++) bits |= (VALUES[text[at + i] ?? 0] ?? -1) << (18 - 6 * i);
    if (bits < 0 || (bits & ((1 << (8 * padding)) - 1)) !== 0) return undefined;
    for (let i = 0; i < 3 - padding; i++) text[length++] = bits >> (16 - 8 * i);
  }
  return text.subarray(0, length);
}
