import { compareDistance, sharedBits } from './distance.js';

/** Kademlia's k. */
const DEFAULT_BUCKET_SIZE = 8;

export interface DhtContact {
  /** Lower-case hex. */
  readonly id: string;
}

/** Kademlia's buckets. The oldest contacts stay, so a flood of new ids displaces nobody. */
export class RoutingTable<C extends DhtContact> {
  private readonly contacts = new Map<string, C>();
  private readonly bucketSizes = new Map<number, number>();

  constructor(
    readonly selfId: string,
    private readonly bucketSize = DEFAULT_BUCKET_SIZE,
  ) {}

  get size(): number {
    return this.contacts.size;
  }

  get(id: string): C | undefined {
    return this.contacts.get(id);
  }

  all(): C[] {
    return [...this.contacts.values()];
  }

  hasRoomFor(id: string): boolean {
    if (id === this.selfId) return false;
    const taken = this.bucketSizes.get(sharedBits(this.selfId, id)) ?? 0;
    return this.contacts.has(id) || taken < this.bucketSize;
  }

  /** Adds or replaces a contact. False when its bucket is full. */
  add(contact: C): boolean {
    if (!this.hasRoomFor(contact.id)) return false;
    if (!this.contacts.has(contact.id)) this.resizeBucket(contact.id, 1);
    this.contacts.set(contact.id, contact);
    return true;
  }

  remove(id: string): void {
    if (this.contacts.delete(id)) this.resizeBucket(id, -1);
  }

  /** Closest first. `target` may be a prefix of an id. */
  closest(target: string, count: number, eligible: (contact: C) => boolean = () => true): C[] {
    const best: C[] = [];
    for (const contact of this.contacts.values()) {
      const ahead = best.findLastIndex(({ id }) => compareDistance(target, id, contact.id) <= 0) + 1;
      if (ahead >= count || !eligible(contact)) continue;
      best.splice(ahead, 0, contact);
      if (best.length > count) best.pop();
    }
    return best;
  }

  /** The buckets with room, as counts of shared bits, that lie further out than our nearest contact. */
  sparseBuckets(): number[] {
    const [nearest] = this.closest(this.selfId, 1);
    const length = nearest ? sharedBits(this.selfId, nearest.id) : 0;
    return Array.from({ length }, (_, bits) => bits).filter(
      (bits) => (this.bucketSizes.get(bits) ?? 0) < this.bucketSize,
    );
  }

  private resizeBucket(id: string, change: number): void {
    const bits = sharedBits(this.selfId, id);
    this.bucketSizes.set(bits, (this.bucketSizes.get(bits) ?? 0) + change);
  }
}
