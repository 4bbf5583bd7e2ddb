// Cipher set 2a: RSA-2048 (OAEP with SHA-1, PKCS#1 v1.5 signatures with SHA-256), P-256 and AES-256-GCM.
//   message: KEYS (256), IV (12), ciphertext of inner and SIG (256), tag (16)      channel: IV, ciphertext, tag
import {
  type KeyObject,
  createCipheriv,
  createDecipheriv,
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  privateDecrypt,
  publicEncrypt,
  sign,
  verify,
} from 'node:crypto';
import { randomBytes, sha256 } from '@waystation/crypto';
import { EMPTY, detach } from '../encoding/bytes.js';
import {
  type ChannelCipher,
  type CipherSession,
  type CipherSet,
  type Decrypted,
  type RemoteEphemeral,
  unlessRejected,
} from './cipher-set.js';
import { Curve } from './ecdh.js';

const RSA_BITS = 2048;
const RSA_BYTES = RSA_BITS / 8;
/** The largest RSA exponent that a peer may have. A larger one would make every operation with its key slow. */
const MAX_EXPONENT = 65537n;
const POINT_BYTES = 65;
const AES_BYTES = 32;
const IV_BYTES = 12;
const TAG_BYTES = 16;
const MIN_MESSAGE_BYTES = 2 * RSA_BYTES + IV_BYTES + TAG_BYTES;

const curve = new Curve('prime256v1', 'uncompressed');

function isUsable({ asymmetricKeyType: type, asymmetricKeyDetails: details }: KeyObject): boolean {
  return (
    type === 'rsa' && details?.modulusLength === RSA_BITS && (details.publicExponent ?? 0n) <= MAX_EXPONENT
  );
}

function sealGcm(key: Buffer, iv: Buffer, plain: Buffer, associated: Buffer): Buffer {
  const cipher = createCipheriv('aes-256-gcm', key, iv).setAAD(associated);
  return Buffer.concat([iv, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
}

function openGcm(key: Buffer, sealed: Buffer, associated: Buffer): Buffer | undefined {
  if (sealed.length < IV_BYTES + TAG_BYTES) return undefined;
  const decipher = createDecipheriv('aes-256-gcm', key, sealed.subarray(0, IV_BYTES));
  decipher.setAAD(associated).setAuthTag(sealed.subarray(-TAG_BYTES));
  const plain = decipher.update(sealed.subarray(IV_BYTES, -TAG_BYTES));
  return unlessRejected(() => decipher.final()) && plain;
}

export const cs2a: CipherSet = {
  minMessageBytes: MIN_MESSAGE_BYTES,

  generateSecret: () =>
    generateKeyPairSync('rsa', {
      modulusLength: RSA_BITS,
      publicKeyEncoding: { type: 'spki', format: 'der' },
      privateKeyEncoding: { type: 'pkcs8', format: 'der' },
    }).privateKey,

  load(secret) {
    const privateKey = createPrivateKey({ key: secret, type: 'pkcs8', format: 'der' });
    if (!isUsable(privateKey)) throw new RangeError('A 2a secret is a 2048-bit RSA key.');
    return {
      publicKey: createPublicKey(privateKey).export({ type: 'spki', format: 'der' }),

      senderOf(message) {
        if (message.length < MIN_MESSAGE_BYTES) return undefined;
        const prefix = detach(message.subarray(0, RSA_BYTES));
        const keys = unlessRejected(() => privateDecrypt(privateKey, prefix));
        if (keys?.length !== POINT_BYTES + AES_BYTES) return undefined;
        return {
          prefix,
          ephemeralKey: keys.subarray(0, POINT_BYTES),
          messageKey: keys.subarray(POINT_BYTES),
        };
      },

      decrypt(message, { prefix, messageKey }) {
        if (message.length < MIN_MESSAGE_BYTES) return undefined;
        const plain = openGcm(messageKey, message.subarray(RSA_BYTES), prefix);
        return plain && { inner: plain.subarray(0, -RSA_BYTES), signature: plain.subarray(-RSA_BYTES) };
      },

      // The ephemeral secret of this set is the AES key followed by the P-256 secret.
      session(remoteKey, ephemeralSecret = Buffer.concat([randomBytes(AES_BYTES), curve.generateSecret()])) {
        return unlessRejected(() => {
          const theirs = createPublicKey({ key: remoteKey, type: 'spki', format: 'der' });
          return isUsable(theirs) ? new Session2a(privateKey, theirs, detach(ephemeralSecret)) : undefined;
        });
      },
    };
  },
};

class Session2a implements CipherSession {
  private readonly messageKey: Buffer;
  private readonly curveSecret: Buffer;
  readonly prefix: Buffer;

  constructor(
    private readonly privateKey: KeyObject,
    private readonly remoteKey: KeyObject,
    ephemeralSecret: Buffer,
  ) {
    this.messageKey = ephemeralSecret.subarray(0, AES_BYTES);
    this.curveSecret = ephemeralSecret.subarray(AES_BYTES);
    this.prefix = publicEncrypt(
      remoteKey,
      Buffer.concat([curve.publicKeyOf(this.curveSecret), this.messageKey]),
    );
  }

  encrypt(inner: Buffer): Buffer {
    const iv = randomBytes(IV_BYTES);
    const signature = sign('sha256', Buffer.concat([this.prefix, iv, inner]), this.privateKey);
    const sealed = sealGcm(this.messageKey, iv, Buffer.concat([inner, signature]), this.prefix);
    return Buffer.concat([this.prefix, sealed]);
  }

  verify(message: Buffer, { inner, signature = EMPTY }: Decrypted): boolean {
    const signed = Buffer.concat([message.subarray(0, RSA_BYTES + IV_BYTES), inner]);
    return unlessRejected(() => verify('sha256', signed, this.remoteKey, signature)) ?? false;
  }

  channelCipher({ ephemeralKey, messageKey: theirs }: RemoteEphemeral): ChannelCipher | undefined {
    const secret = curve.agree(this.curveSecret, ephemeralKey);
    const ours = this.messageKey;
    return secret && new ChannelCipher2a(sha256(secret, ours, theirs), sha256(secret, theirs, ours));
  }
}

class ChannelCipher2a implements ChannelCipher {
  constructor(
    private readonly sendKey: Buffer,
    private readonly receiveKey: Buffer,
  ) {}

  encrypt(inner: Buffer): Buffer {
    return sealGcm(this.sendKey, randomBytes(IV_BYTES), inner, EMPTY);
  }

  decrypt(sealed: Buffer): Buffer | undefined {
    return openGcm(this.receiveKey, sealed, EMPTY);
  }
}
