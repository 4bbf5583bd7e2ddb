// A link that merely ends leaves its bridges working. One whose endpoint may no longer use the relay does not.
import type { Bridges } from '../bridges/bridges.js';
import type { RouterLink } from '../links/router-link.js';
import type { RouterParts } from '../router-parts.js';

/** The most links whose records are being erased at once. */
const MAX_AT_ONCE = 500;

export class LinkRevocations {
  /** Links whose records are still in the store. */
  readonly #unfinished = new Set<RouterLink>();
  #running = 0;
  #listsChanged = false;

  constructor(
    private readonly parts: RouterParts,
    private readonly bridges: Bridges,
  ) {}

  revoke(link: RouterLink): void {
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
    const { links, policy, drops } = this.parts;
    const isBarred = (peer: string | undefined) => peer !== undefined && policy.isBarred(peer);
    this.#listsChanged = false;
    for (const link of links.all()) {
      if (![...(link.bridgeList?.peers?.values() ?? [])].some(isBarred)) continue;
      this.bridges.close(link, isBarred).catch(() => {
        drops.count('store_unavailable');
        this.#listsChanged = true;
      });
    }
  }

  /** Goes on trying for as long as the store is unavailable. */
  sweep(): void {
    if (this.#listsChanged) this.#closeRoutesFromBarred();
    for (const link of this.#unfinished) {
      if (this.#running >= MAX_AT_ONCE) return;
      this.#unfinished.delete(link);
      if (!this.parts.links.liveTo(link.endpoint)) void this.#erase(link);
    }
  }

  async #erase(link: RouterLink): Promise<void> {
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
