// Keeps each live link's records in the engine, so that gateways and other routers can find it.
import { monotonicMs } from '@waystation/telehash';
import { type Presence, sameAddress } from '@waystation/telehash-cluster';
import { ROUTE_BYTES, liveRoutes } from '../bridges/bridge-list.js';
import type { RouterParts } from '../router-parts.js';
import type { RouterLink } from './router-link.js';

/** How long the records outlast a router that died. */
const RECORD_TTL_MS = 20 * 60_000;
const RETRY_MS = 1000;
/** About what a presence takes in the engine, beside its key. */
const PRESENCE_BYTES = 400;
/** How far ahead of a link's `at` its stored ceiling is set. A keepalive raises `at` by two, or by the 30 seconds since the last one. */
const AT_MARGIN = 512;

export class Presences {
  constructor(private readonly parts: RouterParts) {}

  /** Tells the link's gateway that its handshakes belong here. */
  pin({ address, remoteToken: token, endpoint }: RouterLink): void {
    if (address) this.parts.gateways.send(address.gateway, 'pin', { token, endpoint, address });
  }

  /** Resolves to whether the records were written. If not, `saveAtMs` says when to try again. */
  async save(link: RouterLink, { moved }: { moved: boolean }): Promise<boolean> {
    const { address, exchange } = link;
    link.saveAtMs = 0;
    if (link.saving || !address) return false;
    link.saving = true;
    link.saveAtMs = monotonicMs() + RECORD_TTL_MS / 2;
    link.atCeiling = exchange.at + AT_MARGIN;
    link.linkedAtMs ||= this.parts.storeTimeMs();
    try {
      const { hashname, csid, key } = exchange.remote;
      const presence = {
        hashname,
        csid,
        key,
        router: this.parts.replica,
        address,
        routerToken: exchange.token,
        endpointToken: link.remoteToken,
        atCeiling: link.atCeiling,
        linkedAtMs: link.linkedAtMs,
      };
      const [kept] = await Promise.all([this.#writePresence(link, presence, moved), this.#writeToken(link)]);
      this.#charge(link);
      return kept;
    } catch {
      this.parts.drops.count('store_unavailable');
      link.hasFailedToSave = true;
      link.saveAtMs = monotonicMs() + RETRY_MS;
      return false;
    } finally {
      link.saving = false;
    }
  }

  /** Removes the records of a link that has ended. Any that this misses will expire. */
  async erase(link: RouterLink): Promise<void> {
    const { endpoint, presenceVersion } = link;
    await Promise.allSettled([
      presenceVersion && this.parts.registry.presences.delete(endpoint, presenceVersion),
      this.eraseToken(link),
    ]);
  }

  /** For a link that another has replaced, and whose presence that one writes over. */
  async eraseToken({ exchange, tokenVersion }: RouterLink): Promise<void> {
    if (tokenVersion) {
      await this.parts.registry.routes.delete(exchange.token, tokenVersion).catch(() => undefined);
    }
  }

  /** Charges a link's records up to its next regular save. A save that comes sooner adds no record. */
  #charge(link: RouterLink): void {
    const nowMs = monotonicMs();
    const periodMs = link.saveAtMs - Math.max(nowMs, link.chargedUntilMs);
    if (periodMs <= 0) return;
    link.chargedUntilMs = link.saveAtMs;
    const routes = 1 + liveRoutes(link.bridgeList, nowMs);
    const bytes = PRESENCE_BYTES + link.exchange.remote.key.length + routes * ROUTE_BYTES;
    this.parts.records.charge(link.addressGroup, bytes, periodMs);
  }

  async #writePresence(link: RouterLink, presence: Presence, moved: boolean): Promise<boolean> {
    const { registry, links, routers, gateways } = this.parts;
    // A new link replaces any other, unless it has waited for the store and its endpoint has linked again since.
    // One that finds its record replaced has lost its endpoint.
    // Version 0.1.0 records no time of linking, and its ceiling is the nearest thing.
    const isLaterThan = ({ linkedAtMs, atCeiling }: Presence): boolean =>
      linkedAtMs === undefined ? atCeiling <= presence.atCeiling : linkedAtMs <= link.linkedAtMs;
    const isNewerThan = (held: Presence): boolean =>
      link.presenceVersion === undefined && (!link.hasFailedToSave || isLaterThan(held));
    const written = await registry.presences.write(link.endpoint, presence, {
      ttlMs: RECORD_TTL_MS,
      expected: link.presenceVersion,
      mayReplace: (held) => !link.closed && (held.routerToken === presence.routerToken || isNewerThan(held)),
    });
    if (!written) {
      links.remove(link);
      return false;
    }
    link.presenceVersion = written.version;

    const { replaced } = written;
    if (replaced && replaced.routerToken !== presence.routerToken) {
      routers.send(replaced.router, 'release', { token: replaced.routerToken });
    }
    if (moved || (replaced && !sameAddress(replaced.address, presence.address))) {
      for (const gateway of gateways.members) gateways.send(gateway, 'moved', { endpoint: link.endpoint });
    }
    return true;
  }

  async #writeToken(link: RouterLink): Promise<void> {
    const route = {
      endpoint: link.endpoint,
      router: this.parts.replica,
      expiresAtMs: Date.now() + RECORD_TTL_MS,
    };
    const options = { ttlMs: RECORD_TTL_MS, expected: link.tokenVersion, mayReplace: () => true };
    link.tokenVersion = (await this.parts.registry.routes.write(link.exchange.token, route, options))
      ?.version;
  }
}
