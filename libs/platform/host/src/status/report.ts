// What each replica tells the others about itself: a version byte, then JSON.
import { remainingJson, versioned } from '@waystation/engine/codec';
import { z } from 'zod';

// Roles, states and metrics are open lists, since the sender may be a later release.
const schema = z.object({
  name: z.string(),
  roles: z.array(z.string()),
  status: z.string(),
  problems: z.array(z.string()),
  uptimeSeconds: z.number(),
  /** By metric. */
  readings: z.record(z.string(), z.number()),
  /** Since the last report, by "role reason". */
  drops: z.record(z.string(), z.number()),
  /** By pool: the part that is in use, and the part that its heaviest holder has. */
  pools: z.record(z.string(), z.tuple([z.number(), z.number()])).optional(),
});

export type StatusReport = z.infer<typeof schema>;

export const reportMessage = versioned(
  1,
  remainingJson((value) => schema.safeParse(value).data),
);
