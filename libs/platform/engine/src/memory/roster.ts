import type { ReplicaId } from '../bus.js';
import { RosterView } from '../roster-view.js';
import type { Roster } from '../roster.js';

export class SoloRoster extends RosterView implements Roster {
  constructor(private readonly self: ReplicaId) {
    super();
  }

  join(role: string): Promise<void> {
    this.update(role, [this.self]);
    return Promise.resolve();
  }

  leave(role: string): Promise<void> {
    this.update(role, []);
    return Promise.resolve();
  }
}
