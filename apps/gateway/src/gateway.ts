import type { Name } from '@waystation/crypto';
import type { Engine, ReplicaId } from '@waystation/engine';
import {
  CLOAK_BYTES,
  type Csid,
  type EffortMeter,
  MAX_PACKET_BYTES,
  type Token,
  csidOf,
  decloakInPlace,
  isChannelPacket,
  isCloaked,
  isMessage,
  senderTokenOf,
} from '@waystation/telehash';
import { type ClientAddress, GATEWAY, ROUTER, type Registry, Replicas } from '@waystation/telehash-cluster';
import type { Drops } from './drops.js';
import { Pins } from './pins.js';
import { type Exits, type RouteLimits, Routes } from './routes.js';
import type { Transport } from './transports/transport.js';

const PROOF_BYTES = 12;
const NO_PROOF = Buffer.alloc(0);

export interface GatewayParts {
  readonly engine: Pick<Engine, 'bus' | 'roster'>;
  readonly registry: Registry;
  readonly drops: Drops;
  readonly meter: EffortMeter;
  readonly transports: Readonly<Record<ClientAddress['transport'], Transport>>;
  readonly bridged: (bytes: number) => void;
}

export interface GatewayLimits extends RouteLimits {
  readonly cipherSets: readonly Csid[];
}

/** Sorts packets by what can be read without a key: handshakes go to a router, the rest by their token. */
export class Gateway implements Exits {
  /** The public host and port, for the URIs that routers issue. Known once the port is open. */
  authority = '';
  readonly #routers: Replicas<typeof ROUTER>;
  readonly #gateways: Replicas<typeof GATEWAY>;
  readonly routes: Routes;
  readonly #pins: Pins;

  constructor(
    private readonly parts: GatewayParts,
    private readonly limits: GatewayLimits,
  ) {
    const { engine, registry, drops, transports } = parts;
    this.#routers = new Replicas(engine, ROUTER);
    this.#gateways = new Replicas(engine, GATEWAY);
    this.routes = new Routes(registry, this, drops, limits);
    this.#pins = new Pins(this.#routers);
    engine.roster.onChange((role) => {
      if (role === ROUTER.role) this.#pins.routersChanged();
    });
    this.#gateways.handle(
      {
        deliver: ({ to, packet }) => transports[to.transport].send(to, packet),
        expect: ({ token }, router) => this.routes.expect(token, router),
        moved: ({ endpoint }) => this.routes.moved(endpoint, Date.now()),
        withdraw: ({ token, endpoint }) => this.routes.withdraw(token, endpoint),
        pin: ({ token, endpoint, address }, router) => {
          this.#pins.set(token, { router, endpoint });
          transports[address.transport].linked?.(address);
        },
      },
      () => drops.count('bad_frame'),
    );
  }

  receive(wire: Buffer, from: ClientAddress): void {
    const { drops } = this.parts;
    if (wire.length > MAX_PACKET_BYTES) return drops.count('too_large');
    const packet = decloakInPlace(wire);
    if (!packet) return drops.count('bad_cloak');
    if (isChannelPacket(packet)) return this.routes.forward(packet, from, Date.now());
    const csid = isMessage(packet) && csidOf(packet);
    if (!csid) return drops.count('malformed');
    if (!this.limits.cipherSets.includes(csid)) return drops.count('refused_cipher_set');
    // Decloaking leaves the outermost nonce as it was.
    this.#admit(packet, isCloaked(wire) ? wire.subarray(0, CLOAK_BYTES) : undefined, from);
  }

  tick(nowMs: number): void {
    this.#pins.tick(nowMs);
  }

  toRouter(router: ReplicaId, packet: Buffer, from: ClientAddress): void {
    this.#routers.send(router, 'packet', { from, packet });
  }

  toClient(to: ClientAddress, packet: Buffer): void {
    const { engine, transports, bridged } = this.parts;
    bridged(packet.length);
    if (to.gateway === engine.bus.self) transports[to.transport].send(to, packet);
    else this.#gateways.send(to.gateway, 'deliver', { to, packet });
  }

  renewRoute(router: ReplicaId, endpoint: Name, token: Token): void {
    this.#routers.send(router, 'renewRoute', { endpoint, token });
  }

  #admit(packet: Buffer, nonce: Buffer | undefined, from: ClientAddress): void {
    const router = this.#pins.routerFor(senderTokenOf(packet));
    if (!router) return this.parts.drops.count('no_router');
    const effort = nonce && this.parts.meter.measure(nonce, packet, Date.now());
    this.#routers.send(router, 'handshake', {
      from,
      packet,
      effort: effort?.bits ?? 0,
      proof: effort?.digest.subarray(-PROOF_BYTES) ?? NO_PROOF,
      authority: this.authority,
    });
  }
}
