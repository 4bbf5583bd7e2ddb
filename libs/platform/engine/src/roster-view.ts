import type { ReplicaId } from './bus.js';

const NO_MEMBERS: readonly ReplicaId[] = [];

/** The members of each role as this replica sees them, and who wants to hear of changes. */
export class RosterView {
  protected view = new Map<string, readonly ReplicaId[]>();
  readonly #listeners: ((role: string) => void)[] = [];

  members(role: string): readonly ReplicaId[] {
    return this.view.get(role) ?? NO_MEMBERS;
  }

  onChange(listener: (role: string) => void): void {
    this.#listeners.push(listener);
  }

  protected update(role: string, members: Iterable<ReplicaId>): void {
    const sorted = [...members].sort();
    if (sorted.join() === this.members(role).join()) return;
    this.view.set(role, sorted);
    for (const listener of this.#listeners) listener(role);
  }
}
