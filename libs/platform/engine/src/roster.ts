import type { ReplicaId } from './bus.js';

/** Which replicas serve which role. One that is killed drops out within five seconds. */
export interface Roster {
  join(role: string): Promise<void>;

  leave(role: string): Promise<void>;

  /** The sorted members, as last seen. An outage of the store leaves the view as it was. */
  members(role: string): readonly ReplicaId[];

  onChange(listener: (role: string) => void): void;
}
