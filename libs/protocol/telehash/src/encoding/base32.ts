// RFC 4648 base32, lower case and unpadded.
import { base32nopad } from '@scure/base';

export function toBase32(bytes: Uint8Array): string {
  // The encoder's string is a rope of single characters; a copy is far smaller to keep.
  return Buffer.from(base32nopad.encode(bytes).toLowerCase(), 'latin1').toString('latin1');
}

/** Accepts either case. Undefined for anything that is not base32. */
export function fromBase32(text: string): Buffer | undefined {
  if (!/^[a-zA-Z2-7]*$/.test(text)) return undefined;
  try {
    return Buffer.from(base32nopad.decode(text.toUpperCase()));
  } catch {
    return undefined;
  }
}
