import { Inject, Injectable } from '@nestjs/common';
import type { Name } from '@waystation/crypto';
import { Engine, type ReplicaId } from '@waystation/engine';
import { RelayIdentity } from '@waystation/identity';
import { type Counter, Log, Metrics } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import {
  CLOAK_BYTES,
  EffortMeter,
  MAX_PACKET_BYTES,
  type Token,
  csidOf,
  decloakInPlace,
  isChannelPacket,
  isCloaked,
  isMessage,
  monotonicMs,
  senderTokenOf,
} from '@waystation/telehash';
import {
  type ClientAddress,
  EndpointRegistry,
  GATEWAY,
  ROUTER,
  RoleReplicas,
} from '@waystation/telehash-cluster';
import { GatewayDropCounter } from './drops.js';
import { GatewayListeners } from './ports/listeners.js';
import { type PacketSinks, RouteCache } from './routing/route-cache.js';
import { RouterPins } from './routing/router-pins.js';
import type { GatewaySettings } from './settings.js';
import type { Transport } from './transports/transport.js';

/** How much of an effort's digest goes to the router, which tells copies apart by it. */
const PROOF_BYTES = 12;
const NO_PROOF = Buffer.alloc(0);

/** Sorts packets by what can be read without a key: handshakes go to a router, the rest by their token. */
@Injectable()
export class Gateway implements PacketSinks {
  /** The public host and port, for the URIs that routers issue. Known once the port is open. */
  authority = '';
  readonly #routers: RoleReplicas<typeof ROUTER>;
  readonly #gateways: RoleReplicas<typeof GATEWAY>;
  readonly routes: RouteCache;
  readonly #pins: RouterPins;
  readonly #meter: EffortMeter;
  readonly #transports: Readonly<Record<ClientAddress['transport'], Transport>>;
  readonly #receivedPackets: Counter;
  readonly #bridgedPackets: Counter;
  readonly #bridgedBytes: Counter;

  constructor(
    @Inject(SETTINGS) private readonly settings: GatewaySettings,
    private readonly engine: Engine,
    private readonly drops: GatewayDropCounter,
    listeners: GatewayListeners,
    identity: RelayIdentity,
    metrics: Metrics,
    log: Log,
  ) {
    const { udp, connections } = listeners;
    listeners.onPacket = log.guarded(GATEWAY.role, (wire, from) => this.receive(wire, from));
    this.#transports = { udp, tcp: connections, tls: connections, ws: connections, http: connections };
    this.#meter = new EffortMeter(identity.hashname);
    this.#receivedPackets = metrics.counter(
      'telehash_received_packets_total',
      'Packets received from clients.',
    );
    this.#bridgedPackets = metrics.counter(
      'telehash_bridged_packets_total',
      'Packets bridged between endpoints.',
    );
    this.#bridgedBytes = metrics.counter('telehash_bridged_bytes_total', 'Bytes bridged between endpoints.');
    this.#routers = new RoleReplicas(engine, ROUTER);
    this.#gateways = new RoleReplicas(engine, GATEWAY);
    this.routes = new RouteCache(new EndpointRegistry(engine.keys, identity.secret), this, drops, {
      routeTtlMs: settings.telehashRouteTtl,
      bridgeBytesPerSecond: settings.rateLimits ? settings.telehashBridgeRate : Infinity,
      hasShares: settings.rateLimits,
    });
    this.#pins = new RouterPins(this.#routers);
    engine.roster.onChange((role) => {
      if (role === ROUTER.role) this.#pins.routersChanged();
    });
    this.#gateways.handle(
      {
        deliver: ({ to, packet }) => this.#transports[to.transport].send(to, packet),
        expect: ({ token }, router) => this.routes.expect(token, router),
        moved: ({ endpoint }) => this.routes.moved(endpoint, monotonicMs()),
        withdraw: ({ token, endpoint }) => this.routes.withdraw(token, endpoint),
        pin: ({ token, endpoint, address }, router) => {
          this.#pins.set(token, { router, endpoint });
          this.#transports[address.transport].linked?.(address);
        },
      },
      () => drops.count('bad_frame'),
    );
  }

  receive(wire: Buffer, from: ClientAddress): void {
    const { drops } = this;
    this.#receivedPackets.count();
    if (wire.length > MAX_PACKET_BYTES) return drops.count('too_large');
    const packet = decloakInPlace(wire);
    if (!packet) return drops.count('bad_cloak');
    if (isChannelPacket(packet)) return this.routes.forward(packet, from, monotonicMs());
    const csid = isMessage(packet) && csidOf(packet);
    if (!csid) return drops.count('malformed');
    if (!this.settings.telehashCipherSets.includes(csid)) return drops.count('refused_cipher_set');
    // Decloaking leaves the outermost nonce as it was.
    this.#forwardHandshake(packet, isCloaked(wire) ? wire.subarray(0, CLOAK_BYTES) : undefined, from);
  }

  tick(nowMs: number): void {
    this.#pins.tick(nowMs);
  }

  toRouter(router: ReplicaId, packet: Buffer, from: ClientAddress): void {
    this.#routers.send(router, 'packet', { from, packet });
  }

  toClient(to: ClientAddress, packet: Buffer): void {
    this.#bridgedPackets.count();
    this.#bridgedBytes.count(packet.length);
    if (to.gateway === this.engine.bus.self) this.#transports[to.transport].send(to, packet);
    else this.#gateways.send(to.gateway, 'deliver', { to, packet });
  }

  renewRoute(router: ReplicaId, endpoint: Name, token: Token): void {
    this.#routers.send(router, 'renewRoute', { endpoint, token });
  }

  #forwardHandshake(packet: Buffer, nonce: Buffer | undefined, from: ClientAddress): void {
    const router = this.#pins.routerFor(senderTokenOf(packet));
    if (!router) return this.drops.count('no_router');
    const effort = nonce && this.#meter.measure(nonce, packet, Date.now());
    this.#routers.send(router, 'handshake', {
      from,
      packet,
      effort: effort?.bits ?? 0,
      proof: effort?.digest.subarray(-PROOF_BYTES) ?? NO_PROOF,
      authority: this.authority,
    });
  }
}
