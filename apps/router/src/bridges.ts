// The routes that lead to each endpoint. Their list is in the store, so the limit outlasts a link and its router.
import type { Stamp } from '@waystation/engine';
import type { Token } from '@waystation/telehash';
import type { Route } from '@waystation/telehash-cluster';
import type { Link } from './link.js';
import type { RouterParts } from './parts.js';

/** Undefined for a route that is on the list, but may not be in the store. */
type Written = { readonly stamp: Stamp; readonly expiresAtMs: number } | undefined;

export interface Ledger {
  /** From the least recently renewed. Undefined until it has been read. */
  routes?: Map<Token, Written>;
  /** Changes are made one at a time. */
  lastChange?: Promise<unknown>;
}

export class Bridges {
  constructor(private readonly parts: RouterParts) {}

  /** False if the token is another's. Keepalives between endpoints come through here, and most need no write. */
  claim(link: Link, token: Token): Promise<boolean> {
    return this.#inTurn(link, async (routes) => {
      const leftMs = (routes.get(token)?.expiresAtMs ?? 0) - Date.now();
      return leftMs > this.parts.limits.routeTtlMs / 2 || this.#write(link, routes, token);
    });
  }

  /** For a route that carries traffic. One that has made room for another stays gone. */
  renew(link: Link, token: Token): Promise<void> {
    return this.#inTurn(link, async (routes) => {
      if (routes.has(token)) await this.#write(link, routes, token);
      else this.#withdraw(link, token);
    });
  }

  /** The store may have come back empty. */
  doubt({ ledger }: Link): void {
    for (const token of ledger?.routes?.keys() ?? []) ledger?.routes?.set(token, undefined);
  }

  #inTurn<T>(link: Link, change: (routes: Map<Token, Written>) => Promise<T>): Promise<T> {
    const ledger = (link.ledger ??= {});
    const run = async () => {
      ledger.routes ??= new Map(
        (await this.parts.registry.routesTo(link.endpoint)).map((token) => [token, undefined]),
      );
      return change(ledger.routes);
    };
    return (ledger.lastChange = (ledger.lastChange ?? Promise.resolve()).then(run, run));
  }

  /** A token belongs to the first endpoint that claims it, until its route expires. */
  async #write(link: Link, routes: Map<Token, Written>, token: Token): Promise<boolean> {
    const { registry, limits } = this.parts;
    const route = { endpoint: link.endpoint, router: undefined, expiresAtMs: Date.now() + limits.routeTtlMs };
    const isOwn = ({ endpoint, router }: Route) => endpoint === link.endpoint && !router;
    const written = await registry.routes.write(token, route, {
      ttlMs: limits.routeTtlMs,
      expected: routes.get(token)?.stamp,
      mayReplace: isOwn,
    });
    routes.delete(token);
    if (!written) return false;

    routes.set(token, { stamp: written.stamp, expiresAtMs: route.expiresAtMs });
    for (const oldest of routes.keys()) {
      if (routes.size <= limits.routesPerLink) break;
      await registry.routes.deleteIf(oldest, isOwn);
      routes.delete(oldest);
      this.#withdraw(link, oldest);
    }
    await registry.setRoutesTo(link.endpoint, [...routes.keys()], limits.routeTtlMs);
    return true;
  }

  #withdraw({ endpoint }: Link, token: Token): void {
    const { gateways } = this.parts;
    for (const gateway of gateways.members) gateways.send(gateway, 'withdraw', { token, endpoint });
  }
}
