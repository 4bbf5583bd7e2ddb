// Cipher set 1a: secp160r1, AES-128-CTR and a four-byte HMAC. It is weak, and meant for small devices.
//   message: KEY (21), IV (4), ciphertext, MAC (4)      channel: IV (4), ciphertext, MAC (4)
import { createCipheriv, createECDH, createHmac, timingSafeEqual } from 'node:crypto';
import { randomBytes, sha256 } from '@waystation/crypto';
import { detach } from '../encoding/bytes.js';
import {
  type ChannelCipher,
  type CipherSession,
  type CipherSet,
  type RemoteEphemeral,
  unlessRejected,
} from './cipher-set.js';
import { Curve } from './ecdh.js';

const KEY_BYTES = 21;
const SECRET_BYTES = 20;
const IV_BYTES = 4;
const MAC_BYTES = 4;
const AES_BYTES = 16;
const MIN_MESSAGE_BYTES = KEY_BYTES + IV_BYTES + MAC_BYTES;

const curve = new Curve('secp160r1', 'compressed');

/** XORs the halves of a digest together until `length` bytes are left. */
function fold(digest: Buffer, length: number): Buffer {
  const folded = Buffer.alloc(length);
  digest.forEach((byte, i) => {
    folded[i % length] = folded.readUInt8(i % length) ^ byte;
  });
  return folded;
}

const aesKeyOf = (...parts: Buffer[]) => fold(sha256(...parts), AES_BYTES);
const ivOf = (message: Buffer) => message.subarray(KEY_BYTES, KEY_BYTES + IV_BYTES);

function aesCtr(key: Buffer, iv: Buffer, bytes: Buffer): Buffer {
  return createCipheriv('aes-128-ctr', key, Buffer.concat([iv], AES_BYTES)).update(bytes);
}

function macOf(key: Buffer, iv: Buffer, bytes: Buffer): Buffer {
  const hmac = createHmac('sha256', Buffer.concat([key, iv]));
  return fold(hmac.update(bytes).digest(), MAC_BYTES);
}

/** Gives IVs that count up from a random start, since four bytes are too few to pick at random each time. */
class IvCounter {
  #value = randomBytes(IV_BYTES).readUInt32LE();

  next(): Buffer {
    const iv = Buffer.allocUnsafe(IV_BYTES);
    this.#value = (this.#value + 1) >>> 0;
    iv.writeUInt32LE(this.#value);
    return iv;
  }
}

export const cs1a: CipherSet = {
  minMessageBytes: MIN_MESSAGE_BYTES,

  generateSecret() {
    // OpenSSL leaves out leading zeros.
    const secret = curve.generateSecret();
    return Buffer.concat([Buffer.alloc(Math.max(0, SECRET_BYTES - secret.length)), secret]);
  },

  load(secret) {
    const ecdh = createECDH('secp160r1');
    ecdh.setPrivateKey(secret);
    const agree = (key: Buffer) => unlessRejected(() => ecdh.computeSecret(key));
    return {
      publicKey: ecdh.getPublicKey(null, 'compressed'),

      senderOf(message) {
        if (message.length < MIN_MESSAGE_BYTES) return undefined;
        const prefix = detach(message.subarray(0, KEY_BYTES));
        const agreed = agree(prefix);
        return agreed && { prefix, ephemeralKey: prefix, messageKey: aesKeyOf(agreed) };
      },

      decrypt(message, { messageKey }) {
        if (message.length < MIN_MESSAGE_BYTES) return undefined;
        return {
          inner: aesCtr(messageKey, ivOf(message), message.subarray(KEY_BYTES + IV_BYTES, -MAC_BYTES)),
        };
      },

      session(remoteKey, ephemeralSecret = curve.generateSecret()) {
        const identityKey = remoteKey.length === KEY_BYTES ? agree(remoteKey) : undefined;
        const agreed = identityKey && curve.agree(ephemeralSecret, remoteKey);
        return agreed && new Session1a(identityKey, aesKeyOf(agreed), ephemeralSecret);
      },
    };
  },
};

class Session1a implements CipherSession {
  readonly prefix: Buffer;
  private readonly ivs = new IvCounter();

  constructor(
    private readonly identityKey: Buffer,
    private readonly messageKey: Buffer,
    private readonly ephemeralSecret: Buffer,
  ) {
    this.prefix = curve.publicKeyOf(ephemeralSecret);
  }

  encrypt(inner: Buffer): Buffer {
    const iv = this.ivs.next();
    const signed = Buffer.concat([this.prefix, iv, aesCtr(this.messageKey, iv, inner)]);
    return Buffer.concat([signed, macOf(this.identityKey, iv, signed)]);
  }

  verify(message: Buffer): boolean {
    const expected = macOf(this.identityKey, ivOf(message), message.subarray(0, -MAC_BYTES));
    return timingSafeEqual(expected, message.subarray(-MAC_BYTES));
  }

  channelCipher({ ephemeralKey: theirs }: RemoteEphemeral): ChannelCipher | undefined {
    const secret = curve.agree(this.ephemeralSecret, theirs);
    const ours = this.prefix;
    return secret && new ChannelCipher1a(aesKeyOf(secret, ours, theirs), aesKeyOf(secret, theirs, ours));
  }
}

class ChannelCipher1a implements ChannelCipher {
  private readonly ivs = new IvCounter();

  constructor(
    private readonly sendKey: Buffer,
    private readonly receiveKey: Buffer,
  ) {}

  encrypt(inner: Buffer): Buffer {
    const iv = this.ivs.next();
    const ciphertext = aesCtr(this.sendKey, iv, inner);
    return Buffer.concat([iv, ciphertext, macOf(this.sendKey, iv, ciphertext)]);
  }

  decrypt(sealed: Buffer): Buffer | undefined {
    if (sealed.length < IV_BYTES + MAC_BYTES) return undefined;
    const iv = sealed.subarray(0, IV_BYTES);
    const ciphertext = sealed.subarray(IV_BYTES, -MAC_BYTES);
    if (!timingSafeEqual(macOf(this.receiveKey, iv, ciphertext), sealed.subarray(-MAC_BYTES))) {
      return undefined;
    }
    return aesCtr(this.receiveKey, iv, ciphertext);
  }
}
