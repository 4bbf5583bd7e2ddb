import { ECDH } from 'node:crypto';
import { remainingJson, versioned } from '@waystation/engine/codec';
import type { WakeTarget } from '@waystation/zax';
import { z } from 'zod';

const MAX_ADDRESS_LENGTH = 1024;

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

/** A stored registration. */
export const targetRecord = versioned(1, remainingJson(parseTarget));

function isOnCurve(key: string): boolean {
  try {
    ECDH.convertKey(key, 'prime256v1', 'base64url');
    return true;
  } catch {
    return false;
  }
}
