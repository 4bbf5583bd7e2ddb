import { NONCE_BYTES, stampNonce } from '@waystation/zax/portable';
import { boxKey } from './box.js';
import { type Random, hpkOf, publicKeyOf } from './keys.js';

const MAX_SHARED_KEYS = 256;

export class ClientIdentity {
  readonly publicKey: string;
  readonly hpk: string;
  readonly #shared = new Map<string, Uint8Array>();

  constructor(
    readonly secretKey: string,
    readonly random: Random,
  ) {
    this.publicKey = publicKeyOf(secretKey);
    this.hpk = hpkOf(this.publicKey);
  }

  /** For mail, whose nonces no relay holds against its clock. */
  nonce(): Uint8Array {
    return stampNonce(this.random(NONCE_BYTES), Date.now());
  }

  sharedWith(publicKey: string): Uint8Array {
    const key = this.#shared.get(publicKey) ?? boxKey(publicKey, this.secretKey);
    if (this.#shared.size >= MAX_SHARED_KEYS) this.#shared.clear();
    this.#shared.set(publicKey, key);
    return key;
  }
}
