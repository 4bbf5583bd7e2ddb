// A hashname is the fingerprint of an endpoint's public keys, including those of cipher sets that we lack.
import { digest } from '../cipher-sets/digest.js';
import { fromBase32, toBase32 } from '../encoding/base32.js';
import { EMPTY } from '../encoding/bytes.js';

export const HASHNAME_BYTES = 32;

/** Bytes by cipher set id, which is two lower-case hex digits. */
export type Keys = Readonly<Partial<Record<string, Buffer>>>;

export function isCsidShaped(text: string): boolean {
  return /^[0-9a-f]{2}$/.test(text) && text !== '00';
}

function sortedEntries(keys: Keys): [string, Buffer][] {
  return Object.keys(keys)
    .sort()
    .flatMap((csid) => (keys[csid] ? [[csid, keys[csid]] as [string, Buffer]] : []));
}

export function intermediatesOf(keys: Keys): Keys {
  return Object.fromEntries(sortedEntries(keys).map(([csid, key]) => [csid, digest(key)]));
}

export function hashnameOfIntermediates(intermediates: Keys): string {
  let rollup: Buffer = EMPTY;
  for (const [csid, intermediate] of sortedEntries(intermediates)) {
    rollup = digest(digest(rollup, Buffer.from(csid, 'hex')), intermediate);
  }
  if (rollup === EMPTY) throw new RangeError('A hashname needs at least one key.');
  return toBase32(rollup);
}

export function hashnameOf(keys: Keys): string {
  return hashnameOfIntermediates(intermediatesOf(keys));
}

/** True only for the canonical form: lower case, with the four spare bits zero. */
export function isHashname(value: unknown): value is string {
  return typeof value === 'string' && /^[a-z2-7]{51}[aq]$/.test(value);
}

export function hashnameBytes(hashname: string): Buffer {
  const bytes = fromBase32(hashname);
  if (bytes?.length !== HASHNAME_BYTES) throw new RangeError('A hashname is 52 characters of base32.');
  return bytes;
}

export function encodeKeys(keys: Keys): Record<string, string> {
  return Object.fromEntries(sortedEntries(keys).map(([csid, key]) => [csid, toBase32(key)]));
}

export function decodeKeys(record: Readonly<Record<string, string>>): Keys {
  return Object.fromEntries(
    Object.entries(record).map(([csid, text]) => {
      if (!isCsidShaped(csid)) throw new RangeError(`${JSON.stringify(csid)} is not a cipher set id.`);
      const key = fromBase32(text);
      if (!key?.length) throw new RangeError(`The ${csid} key is not base32.`);
      return [csid, key];
    }),
  );
}
