import { createHash } from 'node:crypto';

/** The seeds that SEEDS names, such as `7` or `1-200`. */
export function chosenSeeds(usual) {
  const [first, last = first] = (process.env.SEEDS ?? usual).split('-').map(Number);
  return Array.from({ length: last - first + 1 }, (_, i) => first + i);
}

export function seededRandom(seed) {
  let count = 0;
  return () => createHash('sha256').update(`${seed} ${count++}`).digest().readUInt32BE() / 2 ** 32;
}
