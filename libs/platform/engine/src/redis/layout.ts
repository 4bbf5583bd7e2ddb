// Every Redis key and channel. The prefix is the layout's version, and the braces choose the hash slot.
import type { Name } from '@waystation/crypto';
import type { ReplicaId } from '../bus.js';
import type { Key } from '../keys.js';

const PREFIX = 'w1';

export const IDENTITY_KEY = `${PREFIX}:{cluster}:identity`;
export const GENERATION_KEY = `${PREFIX}:{cluster}:generation`;
export const ROSTER_KEY = `${PREFIX}:{cluster}:roster`;
export const SWEEP_KEY = `${PREFIX}:{cluster}:sweep`;
export const JOBS_PREFIX = `${PREFIX}:{jobs}`;

export const lossMarkKey = (number: number): string => `${PREFIX}:{${number}}:since`;
export const recordKey = ({ group, item }: Key): string => `${PREFIX}:{${group}}:k${item ?? ''}`;
export const busChannel = (replica: ReplicaId): string => `${PREFIX}:{${replica}}:bus`;

/** Version 0.1.0 sums all that is in the first key, so the columns that it does not know have their own. */
export function tallyKeys(tally: Name): [firstColumn: string, otherColumns: string] {
  return [`${PREFIX}:{${tally}}:t`, `${PREFIX}:{${tally}}:u`];
}

export type MailboxKeys = [ids: string, order: string, expiry: string, totals: string, bodies: string];

export function mailboxKeys(mailbox: Name): MailboxKeys {
  const base = `${PREFIX}:{${mailbox}}:`;
  return [`${base}i`, `${base}o`, `${base}x`, `${base}m`, `${base}b`];
}

/** Matches one key of each mailbox. */
export const MAILBOX_PATTERN = `${PREFIX}:{*}:x`;
export const TALLY_PATTERN = `${PREFIX}:{*}:[tu]`;
export const nameInKey = (key: string): Name => key.slice(key.indexOf('{') + 1, key.indexOf('}')) as Name;
