export type Csid = '1a' | '2a' | '3a';

/** Methods that take bytes from a peer give undefined or false for bad ones, and never throw. */
export interface CipherSet {
  /** The shortest message body that could be valid. */
  readonly minMessageBytes: number;
  generateSecret(): Buffer;
  /** Throws for a secret that is not one of this set. */
  load(secret: Buffer): LocalKey;
}

/** One of an endpoint's long-lived key pairs. */
export interface LocalKey {
  readonly publicKey: Buffer;
  /** Does the public-key work on the part of a message that stays the same throughout an exchange. */
  senderOf(message: Buffer): RemoteEphemeral | undefined;
  decrypt(message: Buffer, sender: RemoteEphemeral): Decrypted | undefined;
  /** Starts our half of an exchange. The ephemeral secret is random unless one is given. */
  session(remoteKey: Buffer, ephemeralSecret?: Buffer): CipherSession | undefined;
}

/** The remote half of an exchange. Keeping it spares later handshakes a key agreement. */
export interface RemoteEphemeral {
  /** What each of its messages starts with. */
  readonly prefix: Buffer;
  readonly ephemeralKey: Buffer;
  readonly messageKey: Buffer;
}

/** A message's plaintext. Anyone can encrypt to us, so it proves nothing until a session has verified it. */
export interface Decrypted {
  readonly inner: Buffer;
  readonly signature?: Buffer;
}

/** Our half of an exchange. */
export interface CipherSession {
  /** What each of our messages starts with. */
  readonly prefix: Buffer;
  encrypt(inner: Buffer): Buffer;
  verify(message: Buffer, decrypted: Decrypted): boolean;
  channelCipher(sender: RemoteEphemeral): ChannelCipher | undefined;
}

/** Works on what follows the token in a channel packet. */
export interface ChannelCipher {
  encrypt(inner: Buffer): Buffer;
  decrypt(sealed: Buffer): Buffer | undefined;
}

/** Gives undefined if `operation` throws, which is how node:crypto reports a bad key or tag. */
export function unlessRejected<T>(operation: () => T): T | undefined {
  try {
    return operation();
  } catch {
    return undefined;
  }
}
