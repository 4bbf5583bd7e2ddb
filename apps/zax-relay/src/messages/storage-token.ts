// A token is the place of its message, mailbox (16) and entry id (16), with each half masked by the other.
// So it needs no record of its own, is the same for a retry, and cannot be made or read without the cluster secret.
import { type ClusterSecret, NAME_BYTES, type Name, nameFromBytes, nameToBytes } from '@waystation/crypto';
import { type EntryId, LABEL_BYTES } from '@waystation/engine';
import { TOKEN_BYTES } from '@waystation/zax';
import { fromBase64 } from '../http/base64.js';

export interface MessagePlace extends EntryId {
  readonly mailbox: Name;
}

export function tokenOf(secret: ClusterSecret, { mailbox, label, sender }: MessagePlace): string {
  const id = Buffer.concat([label, sender]);
  const left = secret.mask(nameToBytes(mailbox), 'zax token left', id);
  return Buffer.concat([left, secret.mask(id, 'zax token right', left)]).toString('base64');
}

/** A forged token gives a random place. */
export function placeOf(secret: ClusterSecret, token: string): MessagePlace | undefined {
  const bytes = fromBase64(token);
  if (bytes?.length !== TOKEN_BYTES) return undefined;
  const left = bytes.subarray(0, NAME_BYTES);
  const id = secret.mask(bytes.subarray(NAME_BYTES), 'zax token right', left);
  const mailbox = nameFromBytes(secret.mask(left, 'zax token left', id));
  return { mailbox, label: id.subarray(0, LABEL_BYTES), sender: id.subarray(LABEL_BYTES) };
}
