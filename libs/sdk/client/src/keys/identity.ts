import { hmac } from '@noble/hashes/hmac.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { base64 } from '@scure/base';
import { NONCE_BYTES, stampNonce } from '@waystation/zax/portable';
import { boxKey, bytesOf } from './box.js';
import { type Random, hpkOf, publicKeyOf } from './keys.js';

const MAX_SHARED_KEYS = 256;
/** A mail nonce ends in a mark, by which we know our own. Both sides of a box share its key, so the seal cannot say. */
const MARK_AT = 18;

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
    return this.#marked(stampNonce(this.random(NONCE_BYTES), Date.now()));
  }

  /** The same for the same parts, which must include all that is sealed under it. */
  nonceFor(...parts: string[]): Uint8Array {
    return this.#marked(this.#keyedHash('nonce', JSON.stringify(parts)).slice(0, NONCE_BYTES));
  }

  isOwnNonce(text: string): boolean {
    const nonce = base64.decode(text);
    return nonce.length === NONCE_BYTES && base64.encode(this.#marked(nonce)) === text;
  }

  #marked(nonce: Uint8Array): Uint8Array {
    const mark = this.#keyedHash('mark', base64.encode(nonce.subarray(0, MARK_AT)));
    nonce.set(mark.subarray(0, NONCE_BYTES - MARK_AT), MARK_AT);
    return nonce;
  }

  #keyedHash(purpose: string, text: string): Uint8Array {
    return hmac(sha256, base64.decode(this.secretKey), bytesOf(`waystation ${purpose} ${text}`));
  }

  sharedWith(publicKey: string): Uint8Array {
    const key = this.#shared.get(publicKey) ?? boxKey(publicKey, this.secretKey);
    if (this.#shared.size >= MAX_SHARED_KEYS) this.#shared.clear();
    this.#shared.set(publicKey, key);
    return key;
  }
}
