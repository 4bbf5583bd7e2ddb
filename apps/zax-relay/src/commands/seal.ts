import { TAG_BYTES, randomBytes, secretboxInPlace } from '@waystation/crypto';
import { LINE_END, NONCE_BYTES, stampNonce } from '@waystation/zax';

/** Where replies are sealed, one at a time, if they fit. A fresh buffer of this size costs more than the cipher. */
const scratch = Buffer.allocUnsafeSlow(1024 ** 2);
const MOST_BYTES_PER_CHARACTER = 3;

export const newNonce = (): Buffer => stampNonce(randomBytes(NONCE_BYTES), Date.now());

/** The two lines of a sealed reply. Its JSON is the parts, one after the other. */
export function seal(json: string | string[], key: Buffer): string {
  const parts = typeof json === 'string' ? [json] : json;
  const most = parts.reduce((sum, part) => sum + MOST_BYTES_PER_CHARACTER * part.length, TAG_BYTES);
  const box = most <= scratch.length ? scratch : Buffer.allocUnsafe(most);
  let end = TAG_BYTES;
  for (const part of parts) end += box.write(part, end);
  const nonce = newNonce();
  secretboxInPlace(box.subarray(0, end), nonce, key);
  return nonce.toString('base64') + LINE_END + box.toString('base64', 0, end);
}
