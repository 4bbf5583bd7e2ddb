import type { Engine, Topic } from '@waystation/engine';

/** The pub's name in the roster and in metrics. */
export const ROLE = 'ssb-pub';

/** Sends a notice to every other replica of the pub. It may be lost. */
export function notifyReplicas({ bus, roster }: Engine, topic: Topic, notice: Buffer): void {
  for (const replica of roster.members(ROLE)) {
    if (replica !== bus.self) bus.send(replica, topic, notice);
  }
}
