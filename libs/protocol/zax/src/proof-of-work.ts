import { h2 as portableH2 } from './h2.js';

export interface Challenge {
  readonly clientToken: Uint8Array;
  readonly relayToken: Uint8Array;
  readonly difficulty: number;
}

/** At difficulty 0 the answer is the hash of the tokens. Above, it must give their hash that many zero bits. */
export function isProofOfWork(
  { clientToken, relayToken, difficulty }: Challenge,
  answer: Uint8Array,
  h2 = portableH2,
): boolean {
  if (difficulty === 0) return h2(clientToken, relayToken).every((byte, i) => byte === answer[i]);
  const hash = h2(clientToken, relayToken, answer);
  // Deployed clients count whole leading bytes, then the low bits of the next.
  for (let bit = 0; bit < difficulty; bit++) {
    if (((hash[bit >> 3] ?? 0xff) >> (bit & 7)) & 1) return false;
  }
  return true;
}
