// Each entry's note is its receipt, which says whom to refund:
//
//   when the charge lapses (4, Unix seconds), flags (1), the sender's account (8), the address's account (8),
//   the surcharge (4)
//
// Version 0.1.0 writes no surcharge, and with limits off only the first field. It refunds the accounts even of a
// receipt without shares, which leaves parts below zero until the next recount.
import { type Name, nameFromBytes } from '@waystation/crypto';

export const ACCOUNT_BYTES = 8;
const AT = { flags: 4, sender: 5, address: 13, surcharge: 21, end: 25 } as const;
const IS_FILE = 1;
const TO_STRANGER = 2;
const NO_SHARES = 4;

export interface Receipt {
  readonly lapsesAt: number;
  /** False if it counts only against the capacity. */
  readonly hasShares: boolean;
  readonly isFile: boolean;
  readonly toStranger: boolean;
  readonly sender: Name | undefined;
  readonly address: Name | undefined;
  /** What the entry costs beyond its nominal charge. */
  readonly surcharge: number | undefined;
}

export function encodeReceipt(receipt: Receipt): Buffer {
  const { lapsesAt, hasShares, isFile, toStranger, sender = '', address = '', surcharge = 0 } = receipt;
  const note = Buffer.allocUnsafe(AT.end).fill(0);
  note.writeUInt32BE(lapsesAt);
  note[AT.flags] = hasShares ? (isFile ? IS_FILE : 0) | (toStranger ? TO_STRANGER : 0) : NO_SHARES;
  note.write(sender, AT.sender, ACCOUNT_BYTES, 'base64url');
  note.write(address, AT.address, ACCOUNT_BYTES, 'base64url');
  note.writeUInt32BE(surcharge, AT.surcharge);
  return note;
}

/** Undefined for an entry that was never charged. */
export function decodeReceipt(note: Buffer): Receipt | undefined {
  if (note.length < AT.flags) return undefined;
  const flags = note[AT.flags] ?? NO_SHARES;
  const accountAt = (at: number): Name | undefined =>
    note.length >= AT.surcharge ? nameFromBytes(note.subarray(at, at + ACCOUNT_BYTES)) : undefined;
  return {
    lapsesAt: note.readUInt32BE(),
    hasShares: !(flags & NO_SHARES),
    isFile: Boolean(flags & IS_FILE),
    toStranger: Boolean(flags & TO_STRANGER),
    sender: accountAt(AT.sender),
    address: accountAt(AT.address),
    surcharge: note.length >= AT.end ? note.readUInt32BE(AT.surcharge) : undefined,
  };
}
