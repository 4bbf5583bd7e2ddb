import { randomBytes, secretbox } from '@waystation/crypto';
import { LINE_END, NONCE_BYTES, stampNonce } from '@waystation/zax';

export const newNonce = (): Buffer => stampNonce(randomBytes(NONCE_BYTES), Date.now());

/** The two lines of a sealed reply. */
export function seal(json: string, key: Buffer): string {
  const nonce = newNonce();
  return nonce.toString('base64') + LINE_END + secretbox(Buffer.from(json), nonce, key).toString('base64');
}
