// The routes that lead to each endpoint. Their list is in the store, so the limit outlasts a link and its router.
import { KeyedLock } from '@waystation/engine';
import { type Token, monotonicMs } from '@waystation/telehash';
import type { Route } from '@waystation/telehash-cluster';
import type { RouterLink } from '../links/router-link.js';
import type { RouterParts } from '../router-parts.js';
import { type BridgeList, ROUTE_BYTES, type WrittenRoute, liveRoutes } from './bridge-list.js';

const isBridgeTo = (link: RouterLink, { endpoint, router }: Route) => endpoint === link.endpoint && !router;

export class Bridges {
  /** Makes the changes to each list one at a time. */
  readonly #lock = new KeyedLock<BridgeList>();

  constructor(private readonly parts: RouterParts) {}

  /** Keepalives between endpoints come through here, and most need no write. */
  claim(link: RouterLink, token: Token, peer?: string): Promise<'claimed' | 'token_taken' | 'link_limit'> {
    const { limits, records } = this.parts;
    return this.#withRoutes(link, async (routes, bridgeList) => {
      const leftMs = (routes.get(token)?.expiresAtMs ?? 0) - monotonicMs();
      const isOneMore = leftMs <= 0 && liveRoutes(bridgeList, monotonicMs()) < limits.routesPerLink;
      if (isOneMore && !records.hasRoomFor(link.addressGroup)) return 'link_limit';
      const claimed = leftMs > limits.routeTtlMs / 2 || (await this.#write(link, routes, token));
      // From its next save on, the link's own charge covers its routes.
      if (claimed && isOneMore) {
        records.charge(link.addressGroup, ROUTE_BYTES, Math.max(0, link.chargedUntilMs - monotonicMs()));
      }
      if (claimed && peer) (bridgeList.peers ??= new Map()).set(token, peer);
      return claimed ? 'claimed' : 'token_taken';
    });
  }

  /** For a route that carries traffic. One that has made room for another stays gone. */
  renew(link: RouterLink, token: Token): Promise<void> {
    return this.#withRoutes(link, async (routes) => {
      if (routes.has(token)) await this.#write(link, routes, token);
      else this.#withdraw(link, token);
    });
  }

  /** Ends the chosen routes to a link's endpoint. */
  close(link: RouterLink, chosen: (peer: string | undefined) => boolean): Promise<void> {
    const { registry, limits } = this.parts;
    return this.#withRoutes(link, async (routes, { peers }) => {
      for (const token of [...routes.keys()].filter((one) => chosen(peers?.get(one)))) {
        // Gateways are told even while the store is unavailable, when they cannot look the route up again.
        await this.#remove(link, routes, token).finally(() => this.#withdraw(link, token));
      }
      await registry.setRoutesTo(link.endpoint, [...routes.keys()], limits.routeTtlMs);
    });
  }

  /** The store may have come back empty. */
  forgetWrites({ bridgeList }: RouterLink): void {
    for (const token of bridgeList?.routes?.keys() ?? []) bridgeList?.routes?.set(token, undefined);
  }

  #withRoutes<T>(
    link: RouterLink,
    change: (routes: Map<Token, WrittenRoute>, bridgeList: BridgeList) => Promise<T>,
  ): Promise<T> {
    link.bridgeList ??= {};
    const { bridgeList } = link;
    return this.#lock.run(bridgeList, async () => {
      bridgeList.routes ??= new Map(
        (await this.parts.registry.routesTo(link.endpoint)).map((token) => [token, undefined]),
      );
      return change(bridgeList.routes, bridgeList);
    });
  }

  /** A token belongs to the first endpoint that claims it, until its route expires. */
  async #write(link: RouterLink, routes: Map<Token, WrittenRoute>, token: Token): Promise<boolean> {
    const { registry, limits } = this.parts;
    const renewedAtMs = monotonicMs();
    const route = { endpoint: link.endpoint, router: undefined, expiresAtMs: Date.now() + limits.routeTtlMs };
    const written = await registry.routes.write(token, route, {
      ttlMs: limits.routeTtlMs,
      expected: routes.get(token)?.version,
      mayReplace: (current) => isBridgeTo(link, current),
    });
    routes.delete(token);
    if (!written) {
      link.bridgeList?.peers?.delete(token);
      return false;
    }

    routes.set(token, { version: written.version, expiresAtMs: renewedAtMs + limits.routeTtlMs });
    for (const oldest of routes.keys()) {
      if (routes.size <= limits.routesPerLink) break;
      await this.#remove(link, routes, oldest);
      this.#withdraw(link, oldest);
    }
    await registry.setRoutesTo(link.endpoint, [...routes.keys()], limits.routeTtlMs);
    return true;
  }

  async #remove(link: RouterLink, routes: Map<Token, WrittenRoute>, token: Token): Promise<void> {
    await this.parts.registry.routes.deleteIf(token, (current) => isBridgeTo(link, current));
    routes.delete(token);
    link.bridgeList?.peers?.delete(token);
  }

  #withdraw({ endpoint }: RouterLink, token: Token): void {
    const { gateways } = this.parts;
    for (const gateway of gateways.members) gateways.send(gateway, 'withdraw', { token, endpoint });
  }
}
