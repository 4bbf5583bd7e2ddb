// The two packets that travel between endpoints, and what can be read from them without a key.
//   message (every handshake is one): 00 01, CSID (1), body      channel packet: 00 00, TOKEN (16), ciphertext
import type { Csid } from '../cipher-sets/cipher-set.js';
import { digest } from '../cipher-sets/digest.js';
import { CIPHER_SETS } from '../identity/identity.js';

export const TOKEN_BYTES = 16;

/**
 * The largest packet: an Ethernet frame, with room for peers that count 1,400 bytes before their own
 * overhead.
 */
export const MAX_PACKET_BYTES = 2048;

const MESSAGE_BODY_AT = 3;
const TOKEN_AT = 2;
const CIPHERTEXT_AT = TOKEN_AT + TOKEN_BYTES;
const CHANNEL_HEAD = Buffer.alloc(TOKEN_AT);
const CSID_BY_BYTE: Readonly<Partial<Record<number, Csid>>> = { 0x1a: '1a', 0x2a: '2a', 0x3a: '3a' };

/** Sixteen bytes as a latin1 string, which makes a cheap key for a map. It names the recipient's exchange. */
export type Token = string & { readonly token: unique symbol };

export function isMessage(packet: Buffer): boolean {
  return packet.length >= MESSAGE_BODY_AT + TOKEN_BYTES && packet[0] === 0 && packet[1] === 1;
}

/** Undefined unless the message is of a set that we implement, and long enough for it. */
export function csidOf(message: Buffer): Csid | undefined {
  const csid = CSID_BY_BYTE[message[2] ?? 0];
  return csid && message.length - MESSAGE_BODY_AT >= CIPHER_SETS[csid].minMessageBytes ? csid : undefined;
}

export function messageBodyOf(message: Buffer): Buffer {
  return message.subarray(MESSAGE_BODY_AT);
}

export function encodeMessage(csid: Csid, body: Buffer): Buffer {
  return Buffer.concat([Buffer.of(0, 1, parseInt(csid, 16)), body]);
}

/** The token that channel packets for this message's sender will carry. */
export function senderTokenOf(message: Buffer): Token {
  const hash = digest(message.subarray(MESSAGE_BODY_AT, MESSAGE_BODY_AT + TOKEN_BYTES));
  return hash.toString('latin1', 0, TOKEN_BYTES) as Token;
}

export function isChannelPacket(packet: Buffer): boolean {
  return packet.length > CIPHERTEXT_AT && packet[0] === 0 && packet[1] === 0;
}

export function tokenOf(channelPacket: Buffer): Token {
  return channelPacket.toString('latin1', TOKEN_AT, CIPHERTEXT_AT) as Token;
}

export function ciphertextOf(channelPacket: Buffer): Buffer {
  return channelPacket.subarray(CIPHERTEXT_AT);
}

export function encodeChannelPacket(token: Token, ciphertext: Buffer): Buffer {
  return Buffer.concat([CHANNEL_HEAD, tokenBytes(token), ciphertext]);
}

export function tokenBytes(token: Token): Buffer {
  return Buffer.from(token, 'latin1');
}
