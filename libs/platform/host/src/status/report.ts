// What each replica tells the others about itself: a version byte, then JSON.
import { z } from 'zod';

const VERSION = 1;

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
});

export type Report = z.infer<typeof schema>;

export function encodeReport(report: Report): Buffer {
  return Buffer.concat([Buffer.of(VERSION), Buffer.from(JSON.stringify(report))]);
}

export function decodeReport(message: Buffer): Report | undefined {
  if (message[0] !== VERSION) return undefined;
  try {
    return schema.parse(JSON.parse(message.toString('utf8', 1)));
  } catch {
    return undefined;
  }
}
