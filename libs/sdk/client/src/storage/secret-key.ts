// Two clients may open one empty storage at once. Each first stores a claim, and then looks for the other's, so
// at least one of them sees the race. Only a client that saw no other claim makes its key the identity.
import type { ClientStorage } from '../api.js';
import { digestOf } from '../keys/box.js';
import { type Random, generateSecretKey } from '../keys/keys.js';
import { backoffMs, sleep } from '../waiting.js';
import { withLock } from './client-store.js';

const SECRET_KEY = 'waystation/secret-key';
const CLAIMS = 'waystation/key-claims/';
/** A claim that outlasts this many tries is that of a client which was killed, or is slow. Its key is taken. */
const TRIES_BEFORE_ADOPTING = 4;

export async function storedSecretKey(storage: ClientStorage, random: Random): Promise<string> {
  const stored = await storage.get(SECRET_KEY);
  return stored ? stored : withLock(storage, SECRET_KEY, () => agreeOnKey(storage, random));
}

async function agreeOnKey(storage: ClientStorage, random: Random): Promise<string> {
  const timesSeen = new Map<string, number>();
  for (let tries = 0; ; tries++) {
    // A new one each time, so that a rival never takes a claim that is being withdrawn for one that has stayed.
    const made = generateSecretKey(random);
    const claim = CLAIMS + digestOf(made);
    await storage.set(claim, made);
    const rivals = [...(await storage.keys())]
      .filter((key) => key.startsWith(CLAIMS) && key !== claim)
      .sort();
    for (const rival of rivals) timesSeen.set(rival, (timesSeen.get(rival) ?? 0) + 1);
    const lasting = rivals.filter((rival) => (timesSeen.get(rival) ?? 0) >= TRIES_BEFORE_ADOPTING);
    const [first] = rivals;
    const areAllLasting = lasting.length === rivals.length;
    const adopted = first !== undefined && areAllLasting ? await storage.get(first) : undefined;
    const candidate = first === undefined ? made : adopted;
    const stored = await storage.get(SECRET_KEY);
    if (!stored && candidate) await storage.set(SECRET_KEY, candidate);
    await storage.delete(claim);
    if (stored) return stored;
    if (candidate) {
      for (const rival of lasting) await storage.delete(rival);
      return candidate;
    }
    await sleep(backoffMs(tries), new AbortController().signal);
  }
}
