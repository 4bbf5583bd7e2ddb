import sodium from 'sodium-native';

const SIGNATURE = /^([A-Za-z\d+/]{86}==)(?:\.sig\.ed25519)?$/;

/** Apps send a signature with its suffix or without. `id` must be a feed id. */
export function isSignedBy(id: string, text: string, signature: string): boolean {
  const [, base64] = SIGNATURE.exec(signature) ?? [];
  if (!base64) return false;
  const key = Buffer.from(id.slice(1, id.indexOf('.')), 'base64');
  return sodium.crypto_sign_verify_detached(Buffer.from(base64, 'base64'), Buffer.from(text), key);
}
