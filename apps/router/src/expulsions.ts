// A link that merely ends leaves its bridges working. One whose endpoint may no longer use the relay does not.
import type { Bridges } from './bridges.js';
import type { Link } from './link.js';
import type { RouterParts } from './parts.js';

const MAX_AT_ONCE = 500;

export class Expulsions {
  /** Links whose records are still in the store. */
  readonly #unfinished = new Set<Link>();
  #running = 0;
  #listsChanged = false;

  constructor(
    private readonly parts: RouterParts,
    private readonly bridges: Bridges,
  ) {}

  expel(link: Link): void {
    this.parts.links.remove(link);
    this.parts.drops.count('expelled');
    // A pending link does not stand for its endpoint, and has no records.
    if (link.address ?? link.inheritedAddress) this.#unfinished.add(link);
  }

  listsChanged(): void {
    this.#listsChanged = true;
  }

  /** The sender of a bridged packet is unknown, so what stops a barred one is the end of the routes made for it. */
  #closeRoutesFromBarred(): void {
    const { links, door, drops } = this.parts;
    const isBarred = (peer: string | undefined) => peer !== undefined && door.bars(peer);
    this.#listsChanged = false;
    for (const link of links.all()) {
      if (![...(link.ledger?.peers?.values() ?? [])].some(isBarred)) continue;
      this.bridges.close(link, isBarred).catch(() => {
        drops.count('store_unavailable');
        this.#listsChanged = true;
      });
    }
  }

  /** Goes on trying for as long as the store is away. */
  sweep(): void {
    if (this.#listsChanged) this.#closeRoutesFromBarred();
    for (const link of this.#unfinished) {
      if (this.#running >= MAX_AT_ONCE) return;
      this.#unfinished.delete(link);
      if (!this.parts.links.liveTo(link.endpoint)) void this.#erase(link);
    }
  }

  async #erase(link: Link): Promise<void> {
    const { registry, drops } = this.parts;
    this.#running++;
    try {
      await Promise.all([
        this.bridges.close(link, () => true),
        registry.presences.deleteIf(link.endpoint, ({ endpointToken }) => endpointToken === link.remoteToken),
        link.tokenVersion && registry.routes.delete(link.exchange.token, link.tokenVersion),
      ]);
    } catch {
      drops.count('store_unavailable');
      this.#unfinished.add(link);
    }
    this.#running--;
  }
}
