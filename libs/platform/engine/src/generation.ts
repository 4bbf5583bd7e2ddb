import { randomBytes, sha256 } from '@waystation/crypto';

const GENERATION_BYTES = 12;

export const newGeneration = (): string => randomBytes(GENERATION_BYTES).toString('base64url');

/** The same on every replica that sees the same parts, in any order. */
export const generationOf = (parts: string[]): string =>
  sha256(Buffer.from(parts.toSorted().join())).toString('base64url', 0, GENERATION_BYTES);
