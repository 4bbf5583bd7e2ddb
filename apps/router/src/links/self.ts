import type { RelayIdentity } from '@waystation/identity';
import { OperatorError } from '@waystation/settings';
import { Self } from '@waystation/telehash';
import type { RouterSettings } from '../settings.js';

/** The relay's side of every link. It has the private keys of only those cipher sets that may link. */
export function createSelf({ telehashCipherSets }: RouterSettings, { keys, secrets }: RelayIdentity): Self {
  if (!secrets) {
    throw new OperatorError(
      'The router needs the private keys, and this identity.json has none. Check --data-dir.',
    );
  }
  const allowed = Object.fromEntries(telehashCipherSets.map((csid) => [csid, secrets[csid]]));
  // Every public key stays, since the hashname is made of them.
  return new Self({ keys, secrets: allowed });
}
