// The routes that lead to each endpoint. Their list is in the store, so the limit outlasts a link and its router.
import type { Version } from '@waystation/engine';
import type { Token } from '@waystation/telehash';
import type { Route } from '@waystation/telehash-cluster';
import type { Link } from './link.js';
import type { RouterParts } from './parts.js';

/** Undefined for a route that is on the list, but may not be in the store. */
type Written = { readonly version: Version; readonly expiresAtMs: number } | undefined;

export interface Ledger {
  /** From the least recently renewed. Undefined until it has been read. */
  routes?: Map<Token, Written>;
  /** The hashname that a route was asked for, where this router saw the request. */
  peers?: Map<Token, string>;
  /** Changes are made one at a time. */
  lastChange?: Promise<unknown>;
}

const isBridgeTo = (link: Link, { endpoint, router }: Route) => endpoint === link.endpoint && !router;

export class Bridges {
  constructor(private readonly parts: RouterParts) {}

  /** False if the token is another's. Keepalives between endpoints come through here, and most need no write. */
  claim(link: Link, token: Token, peer?: string): Promise<boolean> {
    return this.#inTurn(link, async (routes, ledger) => {
      const leftMs = (routes.get(token)?.expiresAtMs ?? 0) - Date.now();
      const claimed = leftMs > this.parts.limits.routeTtlMs / 2 || (await this.#write(link, routes, token));
      if (claimed && peer) (ledger.peers ??= new Map()).set(token, peer);
      return claimed;
    });
  }

  /** For a route that carries traffic. One that has made room for another stays gone. */
  renew(link: Link, token: Token): Promise<void> {
    return this.#inTurn(link, async (routes) => {
      if (routes.has(token)) await this.#write(link, routes, token);
      else this.#withdraw(link, token);
    });
  }

  /** Ends the chosen routes to a link's endpoint. */
  close(link: Link, chosen: (peer: string | undefined) => boolean): Promise<void> {
    const { registry, limits } = this.parts;
    return this.#inTurn(link, async (routes, { peers }) => {
      for (const token of [...routes.keys()].filter((one) => chosen(peers?.get(one)))) {
        // Gateways are told even while the store is away, when they cannot look the route up again.
        await this.#remove(link, routes, token).finally(() => this.#withdraw(link, token));
      }
      await registry.setRoutesTo(link.endpoint, [...routes.keys()], limits.routeTtlMs);
    });
  }

  /** The store may have come back empty. */
  doubt({ ledger }: Link): void {
    for (const token of ledger?.routes?.keys() ?? []) ledger?.routes?.set(token, undefined);
  }

  #inTurn<T>(link: Link, change: (routes: Map<Token, Written>, ledger: Ledger) => Promise<T>): Promise<T> {
    const ledger = (link.ledger ??= {});
    const run = async () => {
      ledger.routes ??= new Map(
        (await this.parts.registry.routesTo(link.endpoint)).map((token) => [token, undefined]),
      );
      return change(ledger.routes, ledger);
    };
    return (ledger.lastChange = (ledger.lastChange ?? Promise.resolve()).then(run, run));
  }

  /** A token belongs to the first endpoint that claims it, until its route expires. */
  async #write(link: Link, routes: Map<Token, Written>, token: Token): Promise<boolean> {
    const { registry, limits } = this.parts;
    const route = { endpoint: link.endpoint, router: undefined, expiresAtMs: Date.now() + limits.routeTtlMs };
    const written = await registry.routes.write(token, route, {
      ttlMs: limits.routeTtlMs,
      expected: routes.get(token)?.version,
      mayReplace: (current) => isBridgeTo(link, current),
    });
    routes.delete(token);
    if (!written) {
      link.ledger?.peers?.delete(token);
      return false;
    }

    routes.set(token, { version: written.version, expiresAtMs: route.expiresAtMs });
    for (const oldest of routes.keys()) {
      if (routes.size <= limits.routesPerLink) break;
      await this.#remove(link, routes, oldest);
      this.#withdraw(link, oldest);
    }
    await registry.setRoutesTo(link.endpoint, [...routes.keys()], limits.routeTtlMs);
    return true;
  }

  async #remove(link: Link, routes: Map<Token, Written>, token: Token): Promise<void> {
    await this.parts.registry.routes.deleteIf(token, (current) => isBridgeTo(link, current));
    routes.delete(token);
    link.ledger?.peers?.delete(token);
  }

  #withdraw({ endpoint }: Link, token: Token): void {
    const { gateways } = this.parts;
    for (const gateway of gateways.members) gateways.send(gateway, 'withdraw', { token, endpoint });
  }
}
