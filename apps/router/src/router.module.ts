import { type BeforeApplicationShutdown, Inject, Module, type OnApplicationBootstrap } from '@nestjs/common';
import { Access, AccessModule } from '@waystation/access';
import { Engine } from '@waystation/engine';
import { RelayIdentity } from '@waystation/identity';
import { Edge } from '@waystation/net';
import { Metrics } from '@waystation/observe';
import { OperatorError, SETTINGS } from '@waystation/settings';
import { Self } from '@waystation/telehash';
import { BOX_CACHE, GATEWAY, ROUTER, Registry, Replicas } from '@waystation/telehash-cluster';
import { WakeModule, Wakeups } from '@waystation/wake';
import { Door, type JwtCheck } from './door.js';
import { DROP_REASONS } from './drops.js';
import { jwtExpiryMs, parseJwtKeys } from './jwt-keys.js';
import { Links } from './links.js';
import { Router, SWEEP_MS, TICK_MS } from './router.js';
import type { RouterSettings } from './settings.js';

const BURST_SECONDS = 10;

@Module({ imports: [AccessModule, WakeModule] })
export class RouterModule implements OnApplicationBootstrap, BeforeApplicationShutdown {
  readonly #router: Router;
  readonly #timers: NodeJS.Timeout[] = [];

  constructor(
    @Inject(SETTINGS) settings: RouterSettings,
    private readonly engine: Engine,
    { keys, secrets, secret }: RelayIdentity,
    wakeups: Wakeups,
    metrics: Metrics,
    { drain }: Edge,
    access: Access,
  ) {
    if (!secrets) {
      throw new OperatorError(
        'The router needs the private keys, and this identity.json has none. Check --data-dir.',
      );
    }
    const links = new Links();
    metrics.gauge('telehash_links', 'Endpoints linked to this router.', () => links.liveCount);
    metrics.gauge(
      'telehash_handshake_backlog',
      'Handshakes and takeovers that wait their turn.',
      () => this.#router.backlog.length,
    );
    drain.handsOver(engine.roster, ROUTER.role, () => links.liveCount === 0);
    const rate = (perSecond: number) =>
      settings.rateLimits ? { perSecond, burst: perSecond * BURST_SECONDS } : undefined;
    // Every public key stays, since the hashname is made of them.
    const allowed = Object.fromEntries(settings.telehashCipherSets.map((csid) => [csid, secrets[csid]]));
    const self = new Self({ keys, secrets: allowed });
    const drops = metrics.drops(ROUTER.role, DROP_REASONS);
    this.#router = new Router(self, {
      identity: { keys, secret },
      replica: engine.bus.self,
      gateways: new Replicas(engine, GATEWAY),
      routers: new Replicas(engine, ROUTER),
      boxCaches: new Replicas(engine, BOX_CACHE),
      registry: new Registry(engine.keys, secret),
      door: new Door(self, access, drops, jwtCheck(settings, access, self.hashname)),
      links,
      wakeups,
      drops,
      handshakeCounter: metrics.counter('telehash_handshakes_total', 'Handshakes that reached this router.'),
      limits: {
        maxLinks: settings.telehashMaxLinks,
        linkIdleMs: settings.telehashLinkIdle,
        routesPerLink: settings.telehashRoutesPerLink,
        peerRate: rate(settings.telehashPeerRate),
        channelRate: rate(settings.telehashChannelRate),
        routeTtlMs: settings.telehashRouteTtl,
        maxMessageBytes: settings.boxMessageSize,
      },
    });
    access.onChange(() => this.#router.accessChanged());
  }

  async onApplicationBootstrap(): Promise<void> {
    this.engine.onRecovered(() => this.#router.saveAllAgain());
    this.#timers.push(
      setInterval(() => this.#router.tick(Date.now()), TICK_MS),
      setInterval(() => this.#router.sweep(Date.now()), SWEEP_MS),
    );
    await this.engine.roster.join(ROUTER.role);
  }

  /** The links' records stay, so that their bridges go on working. */
  async beforeApplicationShutdown(): Promise<void> {
    await this.engine.roster.leave(ROUTER.role);
    for (const timer of this.#timers) clearInterval(timer);
  }
}

function jwtCheck(
  { telehashJwtKeys, telehashJwtIssuer: issuer }: RouterSettings,
  access: Access,
  relay: string,
): JwtCheck | undefined {
  if (!telehashJwtKeys) return undefined;
  const keys = access.watch('--telehash-jwt-keys', telehashJwtKeys, parseJwtKeys);
  return (jwt, presenter) => jwtExpiryMs(jwt, keys.value, { relay, issuer, presenter });
}
