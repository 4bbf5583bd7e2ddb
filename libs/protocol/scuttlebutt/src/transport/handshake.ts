// The secret handshake. A and B are the client's and the server's long-term keys, a and b their ephemeral keys.
import { KEY_BYTES, NONCE_BYTES, boxKeyPair, openSecretbox, secretbox } from '@waystation/crypto';
import sodium from 'sodium-native';
import type { SsbIdentity } from './identity.js';

export const MAIN_NETWORK_KEY: Buffer = Buffer.from('1KHLiKZvAvjbY1ziZEHMXawbCEIM6qwjCDm3VYRan/s=', 'base64');

const HMAC_BYTES = 32;
const HELLO_BYTES = HMAC_BYTES + KEY_BYTES;
const AUTHENTICATION_BYTES = 112;
const ACCEPTANCE_BYTES = 80;
const SIGNATURE_BYTES = 64;
const ZERO_NONCE = Buffer.alloc(NONCE_BYTES);

export type HandshakeFailure = 'wrong_network' | 'bad_handshake' | 'not_admitted' | 'handshake_unfinished';

const EXPLANATIONS: Record<HandshakeFailure, string> = {
  wrong_network: 'The peer has another network key, or does not speak Scuttlebutt.',
  bad_handshake: 'The peer did not prove its key, or expected another of ours.',
  not_admitted: 'The peer is not admitted.',
  handshake_unfinished:
    'The peer hung up or fell silent in the handshake. It may have another key or network key, or not admit us.',
};

export class HandshakeError extends Error {
  override readonly name = 'HandshakeError';

  constructor(
    readonly reason: HandshakeFailure,
    options?: ErrorOptions,
  ) {
    super(EXPLANATIONS[reason], options);
  }
}

/** The byte stream that a handshake runs on. */
export interface HandshakeIo {
  read(length: number): Promise<Buffer>;
  write(bytes: Buffer): void;
}

/** The key and first nonce of one direction of a box stream. */
export interface BoxKeys {
  readonly key: Buffer;
  readonly nonce: Buffer;
}

export interface HandshakeResult {
  readonly remoteKey: Buffer;
  readonly sending: BoxKeys;
  readonly receiving: BoxKeys;
}

export async function handshakeAsClient(
  io: HandshakeIo,
  self: SsbIdentity,
  network: Buffer,
  B: Buffer,
): Promise<HandshakeResult> {
  const a = boxKeyPair();
  const ownHello = hello(a.publicKey, network);
  io.write(ownHello);
  const remoteHello = await io.read(HELLO_BYTES);
  const b = keyInHello(remoteHello, network);
  const ab = multiply(a.secretKey, b);
  const aB = multiply(a.secretKey, curvePublicKey(B));
  const abHash = hash(ab);
  const proof = Buffer.concat([sign(self, network, B, abHash), self.publicKey]);
  io.write(secretbox(proof, ZERO_NONCE, hash(network, ab, aB)));

  const secret = hash(network, ab, aB, multiply(curveSecretKey(self), b));
  verify(open(await io.read(ACCEPTANCE_BYTES), secret), B, network, proof, abHash);
  return resultOf(secret, self.publicKey, ownHello, B, remoteHello);
}

/** A client that `admits` turns down learns nothing of the server's key. */
export async function handshakeAsServer(
  io: HandshakeIo,
  self: SsbIdentity,
  network: Buffer,
  admits: (remoteKey: Buffer) => boolean | Promise<boolean>,
): Promise<HandshakeResult> {
  const remoteHello = await io.read(HELLO_BYTES);
  const a = keyInHello(remoteHello, network);
  const b = boxKeyPair();
  const ownHello = hello(b.publicKey, network);
  io.write(ownHello);

  const authentication = await io.read(AUTHENTICATION_BYTES);
  const ab = multiply(b.secretKey, a);
  const aB = multiply(curveSecretKey(self), a);
  const abHash = hash(ab);
  const proof = open(authentication, hash(network, ab, aB));
  const A = proof.subarray(SIGNATURE_BYTES);
  verify(proof.subarray(0, SIGNATURE_BYTES), A, network, self.publicKey, abHash);
  if (!(await admits(A))) throw new HandshakeError('not_admitted');

  const secret = hash(network, ab, aB, multiply(b.secretKey, curvePublicKey(A)));
  io.write(secretbox(sign(self, network, proof, abHash), ZERO_NONCE, secret));
  return resultOf(secret, self.publicKey, ownHello, A, remoteHello);
}

function resultOf(
  secret: Buffer,
  ownKey: Buffer,
  ownHello: Buffer,
  remoteKey: Buffer,
  remoteHello: Buffer,
): HandshakeResult {
  const shared = hash(secret);
  return {
    remoteKey,
    sending: { key: hash(shared, remoteKey), nonce: remoteHello.subarray(0, NONCE_BYTES) },
    receiving: { key: hash(shared, ownKey), nonce: ownHello.subarray(0, NONCE_BYTES) },
  };
}

/** A hello: the HMAC of the ephemeral key (32), then that key (32). */
function hello(key: Buffer, network: Buffer): Buffer {
  const tag = Buffer.allocUnsafe(HMAC_BYTES);
  sodium.crypto_auth(tag, key, network);
  return Buffer.concat([tag, key]);
}

function keyInHello(bytes: Buffer, network: Buffer): Buffer {
  const key = bytes.subarray(HMAC_BYTES);
  if (!sodium.crypto_auth_verify(bytes.subarray(0, HMAC_BYTES), key, network)) {
    throw new HandshakeError('wrong_network');
  }
  return key;
}

function open(box: Buffer, key: Buffer): Buffer {
  const message = openSecretbox(box, ZERO_NONCE, key);
  if (!message) throw new HandshakeError('bad_handshake');
  return message;
}

function sign({ secretKey }: SsbIdentity, ...parts: Buffer[]): Buffer {
  const signature = Buffer.allocUnsafe(SIGNATURE_BYTES);
  sodium.crypto_sign_detached(signature, Buffer.concat(parts), secretKey);
  return signature;
}

function verify(signature: Buffer, key: Buffer, ...parts: Buffer[]): void {
  if (!sodium.crypto_sign_verify_detached(signature, Buffer.concat(parts), key)) {
    throw new HandshakeError('bad_handshake');
  }
}

/** SHA-256. For inputs this short, libsodium costs a fraction of node:crypto. */
function hash(...parts: Buffer[]): Buffer {
  return derive((digest) => sodium.crypto_hash_sha256(digest, Buffer.concat(parts)));
}

function multiply(secretKey: Buffer, publicKey: Buffer): Buffer {
  return derive((product) => sodium.crypto_scalarmult(product, secretKey, publicKey));
}

function curvePublicKey(key: Buffer): Buffer {
  return derive((curveKey) => sodium.crypto_sign_ed25519_pk_to_curve25519(curveKey, key));
}

function curveSecretKey({ secretKey }: SsbIdentity): Buffer {
  return derive((curveKey) => sodium.crypto_sign_ed25519_sk_to_curve25519(curveKey, secretKey));
}

/** Gives the key that `fill` writes. libsodium throws for a point that is weak or off the curve. */
function derive(fill: (result: Buffer) => void): Buffer {
  const result = Buffer.allocUnsafe(KEY_BYTES);
  try {
    fill(result);
  } catch (cause) {
    throw new HandshakeError('bad_handshake', { cause });
  }
  return result;
}
