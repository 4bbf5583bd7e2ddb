import type { Name } from '@waystation/crypto';
import type { Engine, ReplicaId } from '@waystation/engine';
import {
  MAX_PACKET_BYTES,
  type Token,
  csidOf,
  decloakInPlace,
  isChannelPacket,
  isMessage,
  senderTokenOf,
} from '@waystation/telehash';
import { type Address, GATEWAY, ROUTER, type Registry, Replicas } from '@waystation/telehash-cluster';
import { LRUCache } from 'lru-cache';
import type { Drops } from './drops.js';
import { type Exits, Routes } from './routes.js';
import type { Transport } from './transports/transport.js';

/** Beyond this, a keepalive still finds its router, by way of another. */
const MAX_PINS = 200_000;

/** An exchange that a router holds, with the address that its endpoint proved. */
interface Pin {
  readonly router: ReplicaId;
  readonly endpoint: Name;
  readonly address: Address;
}

export interface GatewayParts {
  readonly engine: Pick<Engine, 'bus' | 'roster'>;
  readonly registry: Registry;
  readonly drops: Drops;
  readonly transports: Readonly<Record<Address['transport'], Transport>>;
  readonly bridged: (bytes: number) => void;
}

/** Sorts packets by what can be read without a key: handshakes go to a router, the rest by their token. */
export class Gateway implements Exits {
  readonly #routers: Replicas<typeof ROUTER>;
  readonly #gateways: Replicas<typeof GATEWAY>;
  readonly #routes: Routes;
  readonly #pins = new LRUCache<Token, Pin>({ max: MAX_PINS });

  constructor(
    private readonly parts: GatewayParts,
    routeTtlMs: number,
  ) {
    const { engine, registry, drops, transports } = parts;
    this.#routers = new Replicas(engine, ROUTER);
    this.#gateways = new Replicas(engine, GATEWAY);
    this.#routes = new Routes(registry, this, drops, routeTtlMs);
    this.#gateways.handle(
      {
        deliver: ({ to, packet }) => transports[to.transport].send(to, packet),
        expect: ({ token }, router) => this.#routes.expect(token, router),
        moved: ({ endpoint }) => this.#routes.moved(endpoint, Date.now()),
        pin: ({ token, endpoint, address }, router) => {
          this.#pins.set(token, { router, endpoint, address });
          transports[address.transport].linked?.(address);
        },
      },
      () => drops.count('bad_frame'),
    );
  }

  receive(wire: Buffer, from: Address): void {
    const { drops } = this.parts;
    if (wire.length > MAX_PACKET_BYTES) return drops.count('too_large');
    const packet = decloakInPlace(wire);
    if (!packet) return drops.count('bad_cloak');
    if (isChannelPacket(packet)) return this.#routes.forward(packet, from, Date.now());
    if (!isMessage(packet) || !csidOf(packet)) return drops.count('malformed');
    this.#admit(packet, from);
  }

  toRouter(router: ReplicaId, packet: Buffer, from: Address): void {
    this.#routers.send(router, 'packet', { from, packet });
  }

  toClient(to: Address, packet: Buffer): void {
    const { engine, transports, bridged } = this.parts;
    bridged(packet.length);
    if (to.gateway === engine.bus.self) transports[to.transport].send(to, packet);
    else this.#gateways.send(to.gateway, 'deliver', { to, packet });
  }

  renewRoute(router: ReplicaId, endpoint: Name, token: Token): void {
    this.#routers.send(router, 'renewRoute', { endpoint, token });
  }

  /** Every handshake of one exchange goes to one router, whichever gateway it comes through. */
  #admit(handshake: Buffer, from: Address): void {
    const token = senderTokenOf(handshake);
    const pinned = this.#pins.get(token)?.router;
    const router = pinned && this.#routers.members.includes(pinned) ? pinned : this.#routers.pick(token);
    if (router) this.toRouter(router, handshake, from);
    else this.parts.drops.count('no_router');
  }
}
