import { KEY_BYTES, type KeyPair } from '@waystation/crypto';
import { fixedBytes, struct, trailing, uint, versioned } from '@waystation/engine/codec';
import { TOKEN_BYTES } from '@waystation/zax';

/** A login that is under way. */
export interface LoginHandshake {
  /** As announced to this client, whatever it has become since. */
  readonly difficulty: number;
  /** In Unix ms. */
  readonly expiresAt: number;
  readonly clientToken: Buffer;
  readonly relayToken: Buffer;
  /** The relay's session key pair, once the client's work is verified. */
  readonly keys?: KeyPair | undefined;
}

export const handshakeRecord = versioned(
  1,
  struct<LoginHandshake>({
    difficulty: uint(1),
    expiresAt: uint(6),
    clientToken: fixedBytes(TOKEN_BYTES),
    relayToken: fixedBytes(TOKEN_BYTES),
    keys: trailing(struct({ publicKey: fixedBytes(KEY_BYTES), secretKey: fixedBytes(KEY_BYTES) })),
  }),
);

/** The record of a handshake that has been proved. */
export const PROVED = Buffer.alloc(0);
