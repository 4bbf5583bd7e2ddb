import { readFileSync } from 'node:fs';
import { join } from 'node:path';

export const vectors = JSON.parse(
  readFileSync(join(__dirname, '../../../../test/vectors/telehash-v3.json'), 'utf8'),
);

export const hex = (text) => Buffer.from(text, 'hex');

const decoded = (record) =>
  Object.fromEntries(Object.entries(record).map(([csid, text]) => [csid, hex(text)]));

export function identityOf(name) {
  const { publicKeys, secretKeys } = vectors.identities[name];
  return { keys: decoded(publicKeys), secrets: decoded(secretKeys) };
}

export const SEEDED = { seed: 42424, numRuns: 200 };
