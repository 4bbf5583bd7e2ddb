import { Inject, Injectable } from '@nestjs/common';
import { Engine } from '@waystation/engine';
import { RateLimiter } from '@waystation/net';
import { type Counter, Metrics } from '@waystation/observe';
import { RpcError, type RpcStream, type SsbPeer, isFeedId } from '@waystation/scuttlebutt';
import { SETTINGS } from '@waystation/settings';
import { Attendants } from '../attendance/attendants.js';
import { type RoomConnection, RoomConnections } from '../attendance/room-connections.js';
import { Community } from '../community/community.js';
import { RoomDropCounter, type RoomDropReason } from '../drops.js';
import { RoomIdentity } from '../server/room-identity.js';
import type { RoomSettings } from '../settings.js';
import { RemoteTunnels } from './remote-tunnels.js';
import { type SpliceSide, type TunnelEnd, splice } from './splice.js';

/** The most tunnels of one connection, counting those that it opened and those opened to it. */
const MAX_TUNNELS_PER_CONNECTION = 256;
/** How fast one id may open tunnels. */
const OPEN_RATE = { perSecond: 10, burst: 100 };

/** `tunnel.connect`: the room makes the same call on the target, and joins the two streams. */
@Injectable()
export class Tunnels {
  readonly #openRate: RateLimiter;
  readonly #bandwidth: RateLimiter;
  readonly #bytes: Counter;
  #ends = 0;

  constructor(
    @Inject(SETTINGS) { rateLimits, ssbTunnelRate }: RoomSettings,
    private readonly engine: Engine,
    private readonly identity: RoomIdentity,
    private readonly community: Community,
    private readonly connections: RoomConnections,
    private readonly attendants: Attendants,
    private readonly remoteTunnels: RemoteTunnels,
    private readonly drops: RoomDropCounter,
    metrics: Metrics,
  ) {
    this.#openRate = new RateLimiter(rateLimits ? OPEN_RATE : undefined);
    this.#bandwidth = new RateLimiter(
      rateLimits ? { perSecond: ssbTunnelRate, burst: ssbTunnelRate } : undefined,
    );
    this.#bytes = metrics.counter('ssb_room_tunnel_bytes_total', 'Bytes that clients sent into tunnels.');
    metrics.gauge(
      'ssb_room_tunnel_ends',
      'Ends of open tunnels at this replica. A tunnel has two.',
      () => this.#ends,
    );
    remoteTunnels.onIncoming((remoteEnd, origin, target) => this.#acceptRemote(remoteEnd, origin, target));
  }

  connect(request: unknown, caller: SsbPeer, stream: RpcStream): void {
    const target = typeof request === 'object' && request && 'target' in request ? request.target : undefined;
    if (!isFeedId(target) || target === caller.id) {
      throw this.#refusal('bad_request', 'The target must be the feed id of someone else.');
    }
    if (this.#openRate.take(caller.id) > 0) {
      throw this.#refusal('tunnel_rate', 'Too many new tunnels. Slow down.');
    }
    const connection = this.#checkTunnelLimit(this.connections.connectionOf(caller));
    const replica = this.attendants.replicaOf(target);
    const far =
      replica && replica !== this.engine.bus.self && this.community.mayTunnel(caller.id, target)
        ? { end: this.remoteTunnels.open(replica, caller.id, target) }
        : this.#call(caller.id, target);
    splice(this.#sideOf(connection, stream), far, this.drops);
  }

  #acceptRemote(remoteEnd: TunnelEnd, origin: string, target: string): void {
    try {
      splice({ end: remoteEnd }, this.#call(origin, target), this.drops);
    } catch (error) {
      if (!(error instanceof RpcError)) throw error;
      remoteEnd.end(error);
    }
  }

  #call(origin: string, target: string): SpliceSide {
    const connection = this.connections.latestAttending(target);
    if (!connection || !this.community.mayTunnel(origin, target)) {
      throw this.#refusal('target_absent', `Could not connect to ${target}, who is not in the room.`);
    }
    const stream = this.#checkTunnelLimit(connection).peer.duplex('tunnel.connect', {
      portal: this.identity.id,
      target,
      origin,
    });
    return this.#sideOf(connection, stream);
  }

  #checkTunnelLimit(connection: RoomConnection): RoomConnection {
    if (connection.tunnels < MAX_TUNNELS_PER_CONNECTION) return connection;
    throw this.#refusal(
      'too_many_tunnels',
      `A connection may have at most ${MAX_TUNNELS_PER_CONNECTION} tunnels.`,
    );
  }

  #sideOf(connection: RoomConnection, stream: RpcStream): SpliceSide {
    connection.tunnels++;
    this.#ends++;
    return {
      end: stream,
      meter: (bytes) => {
        this.#bytes.count(bytes);
        this.#bandwidth.charge(connection.peer.id, bytes);
        return this.#bandwidth.take(connection.peer.id, 0);
      },
      ended: () => {
        connection.tunnels--;
        this.#ends--;
      },
    };
  }

  #refusal(reason: RoomDropReason, message: string): RpcError {
    this.drops.count(reason);
    return new RpcError(message);
  }
}
