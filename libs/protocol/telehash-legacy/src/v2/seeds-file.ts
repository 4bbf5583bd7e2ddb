// The seeds file: a JSON array of `{ip, port, hashname, pubkey}`, with the key as SPKI PEM.
import { createPublicKey } from 'node:crypto';
import { isIP } from 'node:net';
import { isWhole } from '@waystation/telehash';
import { MAX_RSA_BITS, MIN_RSA_BITS, hashnameOf, readPublicKey } from './wire/keys.js';

export interface V2Seed {
  readonly ip: string;
  readonly port: number;
  readonly hashname: string;
  readonly pubkey: string;
}

/** Throws an error that says which entry is wrong, and how. Other keys of an entry are ignored. */
export function parseSeedsFile(text: string): V2Seed[] {
  let entries: unknown;
  try {
    entries = JSON.parse(text.replace(/^\uFEFF/, ''));
  } catch (cause) {
    throw new Error('the seeds file is not JSON', { cause });
  }
  if (!Array.isArray(entries)) throw new Error('the seeds file must hold a JSON array');
  return entries.map((entry: unknown, index) => readEntry(entry, `seed ${index + 1}`));
}

export function formatSeedsFile(seeds: readonly V2Seed[]): string {
  return `${JSON.stringify(seeds, ['ip', 'port', 'hashname', 'pubkey'], 2)}\n`;
}

export function seedEntry(der: Buffer, ip: string, port: number): V2Seed {
  const key = createPublicKey({ key: der, type: 'spki', format: 'der' });
  return {
    ip,
    port,
    hashname: hashnameOf(der),
    pubkey: key.export({ type: 'spki', format: 'pem' }).toString(),
  };
}

export function derOfPem(pem: string): Buffer {
  return Buffer.from(pem.replace(/-----(BEGIN|END) PUBLIC KEY-----/g, ''), 'base64');
}

function readEntry(entry: unknown, name: string): V2Seed {
  if (typeof entry !== 'object' || entry === null) throw new Error(`${name} is not an object`);
  const { ip, port, hashname, pubkey }: Partial<Record<keyof V2Seed, unknown>> = entry;
  if (typeof ip !== 'string' || !isIP(ip)) throw new Error(`${name}: "ip" must be an IP address`);
  if (!isWhole(port, 1, 65_535)) throw new Error(`${name}: "port" must be a number from 1 to 65535`);
  if (typeof pubkey !== 'string' || !readPublicKey(derOfPem(pubkey))) {
    throw new Error(
      `${name}: "pubkey" must be a PEM RSA public key of ${MIN_RSA_BITS} to ${MAX_RSA_BITS} bits`,
    );
  }
  const expected = hashnameOf(derOfPem(pubkey));
  if (hashname !== expected) throw new Error(`${name}: "hashname" must be that of its key, ${expected}`);
  return { ip, port, hashname: expected, pubkey };
}
