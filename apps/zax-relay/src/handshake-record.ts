// version (1), difficulty (1), expiry in Unix ms (6), client token (32), relay token (32), and once verified,
// the relay's session public key (32) and secret key (32). An empty record is a handshake that has been proved.
import type { KeyPair } from '@waystation/crypto';

const VERSION = 1;
const AT = {
  difficulty: 1,
  expiry: 2,
  clientToken: 8,
  relayToken: 40,
  publicKey: 72,
  secretKey: 104,
} as const;

export const PROVED = Buffer.alloc(0);

export interface Handshake {
  /** As announced to this client, whatever it has become since. */
  readonly difficulty: number;
  readonly expiresAt: number;
  readonly clientToken: Buffer;
  readonly relayToken: Buffer;
  readonly keys?: KeyPair;
}

export function encodeHandshake({ difficulty, expiresAt, clientToken, relayToken, keys }: Handshake): Buffer {
  const head = Buffer.of(VERSION, difficulty, 0, 0, 0, 0, 0, 0);
  head.writeUIntBE(expiresAt, AT.expiry, AT.clientToken - AT.expiry);
  return Buffer.concat([head, clientToken, relayToken, ...(keys ? [keys.publicKey, keys.secretKey] : [])]);
}

export function decodeHandshake(record: Buffer | undefined): Handshake | undefined {
  if (record?.[0] !== VERSION) return undefined;
  const verified = record.length > AT.publicKey;
  return {
    difficulty: record.readUInt8(AT.difficulty),
    expiresAt: record.readUIntBE(AT.expiry, AT.clientToken - AT.expiry),
    clientToken: record.subarray(AT.clientToken, AT.relayToken),
    relayToken: record.subarray(AT.relayToken, AT.publicKey),
    keys: verified
      ? { publicKey: record.subarray(AT.publicKey, AT.secretKey), secretKey: record.subarray(AT.secretKey) }
      : undefined,
  };
}
