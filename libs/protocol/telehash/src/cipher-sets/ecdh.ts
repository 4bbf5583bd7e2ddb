import { type ECDH, createECDH } from 'node:crypto';
import { unlessRejected } from './cipher-set.js';

/** A curve for ephemeral keys. It has one OpenSSL object, so that an exchange keeps only bytes. */
export class Curve {
  #ecdh: ECDH | undefined;

  constructor(
    private readonly name: string,
    private readonly format: 'compressed' | 'uncompressed',
  ) {}

  generateSecret(): Buffer {
    const ecdh = createECDH(this.name);
    ecdh.generateKeys();
    return ecdh.getPrivateKey();
  }

  publicKeyOf(secret: Buffer): Buffer {
    return this.#withSecret(secret).getPublicKey(null, this.format);
  }

  agree(secret: Buffer, publicKey: Buffer): Buffer | undefined {
    return unlessRejected(() => this.#withSecret(secret).computeSecret(publicKey));
  }

  #withSecret(secret: Buffer): ECDH {
    this.#ecdh ??= createECDH(this.name);
    this.#ecdh.setPrivateKey(secret);
    return this.#ecdh;
  }
}
