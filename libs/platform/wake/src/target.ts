import { ECDH } from 'node:crypto';
import type { WakeTarget } from '@waystation/zax';
import { z } from 'zod';

const MAX_ADDRESS_LENGTH = 1024;
const RECORD_VERSION = 1;

const address = z
  .string()
  .max(MAX_ADDRESS_LENGTH)
  .regex(/^[!-~]+$/);
const keys = z.object({
  p256dh: z
    .string()
    .regex(/^B[\w-]{86}=?$/)
    .refine(isOnCurve),
  auth: z.string().regex(/^[\w-]{22}(==)?$/),
});
const schema = z.discriminatedUnion('method', [
  z.object({ method: z.literal('webpush'), endpoint: address, keys: keys.optional() }),
  z.object({ method: z.literal('webhook'), token: address }),
]);

export const parseTarget = (value: unknown): WakeTarget | undefined => schema.safeParse(value).data;

/** A registration is: version (1), then the target as JSON. */
export function encodeTarget(target: WakeTarget): Buffer {
  return Buffer.concat([Buffer.of(RECORD_VERSION), Buffer.from(JSON.stringify(target))]);
}

export function decodeTarget(record: Buffer): WakeTarget | undefined {
  return record[0] === RECORD_VERSION ? parseTarget(JSON.parse(record.toString('utf8', 1))) : undefined;
}

function isOnCurve(key: string): boolean {
  try {
    ECDH.convertKey(key, 'prime256v1', 'base64url');
    return true;
  } catch {
    return false;
  }
}
