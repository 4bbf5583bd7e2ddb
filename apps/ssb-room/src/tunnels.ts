import type { Bus } from '@waystation/engine';
import { RateLimiter } from '@waystation/net';
import type { Counter, Metrics } from '@waystation/observe';
import { type Peer, RpcError, type RpcStream, isFeedId } from '@waystation/scuttlebutt';
import type { Community } from './community/index.js';
import { Crossings } from './crossings.js';
import type { Drops } from './drops.js';
import type { RoomSettings } from './settings.js';
import { type Side, type TunnelEnd, splice } from './splice.js';
import type { Visit, Visitors } from './visitors.js';

/** Of those that it opened and those opened to it. */
const MAX_TUNNELS_PER_CONNECTION = 256;
const OPENINGS = { perSecond: 10, burst: 100 };

interface Parts {
  readonly bus: Bus;
  readonly visitors: Visitors;
  readonly community: Community;
  readonly drops: Drops;
  readonly metrics: Metrics;
}

/** `tunnel.connect`: the room makes the same call on the target, and joins the two streams. */
export class Tunnels {
  readonly crossings: Crossings;
  readonly #openings: RateLimiter;
  readonly #bandwidth: RateLimiter;
  readonly #bytes: Counter;
  #ends = 0;

  constructor(
    private readonly parts: Parts,
    private readonly portal: string,
    { rateLimits, ssbTunnelRate }: Pick<RoomSettings, 'rateLimits' | 'ssbTunnelRate'>,
  ) {
    const { bus, drops, metrics } = parts;
    this.#openings = new RateLimiter(rateLimits ? OPENINGS : undefined);
    this.#bandwidth = new RateLimiter(
      rateLimits ? { perSecond: ssbTunnelRate, burst: ssbTunnelRate } : undefined,
    );
    this.#bytes = metrics.counter('ssb_room_tunnel_bytes_total', 'Bytes that clients sent into tunnels.');
    metrics.gauge(
      'ssb_room_tunnel_ends',
      'Ends of open tunnels at this replica. A tunnel has two.',
      () => this.#ends,
    );
    this.crossings = new Crossings(bus, drops, (crossing, origin, target) =>
      this.#arrive(crossing, origin, target),
    );
  }

  connect(request: unknown, caller: Peer, stream: RpcStream): void {
    const { bus, visitors } = this.parts;
    const target = typeof request === 'object' && request && 'target' in request ? request.target : undefined;
    if (!isFeedId(target) || target === caller.id) {
      throw this.#refusal('bad_request', 'The target must be the feed id of someone else.');
    }
    if (this.#openings.take(caller.id) > 0) {
      throw this.#refusal('tunnel_rate', 'Too many new tunnels. Slow down.');
    }
    const visit = this.#withRoom(visitors.visitOf(caller));
    const place = visitors.attendants.placeOf(target);
    const far =
      place && place !== bus.self && this.parts.community.mayTunnel(caller.id, target)
        ? { end: this.crossings.open(place, caller.id, target) }
        : this.#call(caller.id, target);
    splice(this.#sideOf(visit, stream), far, this.parts.drops);
  }

  #arrive(crossing: TunnelEnd, origin: string, target: string): void {
    try {
      splice({ end: crossing }, this.#call(origin, target), this.parts.drops);
    } catch (error) {
      if (!(error instanceof RpcError)) throw error;
      crossing.end(error);
    }
  }

  #call(origin: string, target: string): Side {
    const visit = this.parts.visitors.latestAttending(target);
    if (!visit || !this.parts.community.mayTunnel(origin, target)) {
      throw this.#refusal('target_absent', `Could not connect to ${target}, who is not in the room.`);
    }
    const stream = this.#withRoom(visit).peer.duplex('tunnel.connect', {
      portal: this.portal,
      target,
      origin,
    });
    return this.#sideOf(visit, stream);
  }

  #withRoom(visit: Visit): Visit {
    if (visit.tunnels < MAX_TUNNELS_PER_CONNECTION) return visit;
    throw this.#refusal(
      'too_many_tunnels',
      `A connection may have at most ${MAX_TUNNELS_PER_CONNECTION} tunnels.`,
    );
  }

  #sideOf(visit: Visit, stream: RpcStream): Side {
    visit.tunnels++;
    this.#ends++;
    return {
      end: stream,
      meter: (bytes) => {
        this.#bytes.count(bytes);
        this.#bandwidth.charge(visit.peer.id, bytes);
        return this.#bandwidth.take(visit.peer.id, 0);
      },
      ended: () => {
        visit.tunnels--;
        this.#ends--;
      },
    };
  }

  #refusal(reason: Parameters<Drops['count']>[0], message: string): RpcError {
    this.parts.drops.count(reason);
    return new RpcError(message);
  }
}
