import type { Name } from '@waystation/crypto';
import type { Version } from '@waystation/engine';
import { type Carrier, Channels, type Exchange, type Packet, type Token } from '@waystation/telehash';
import {
  type ClientAddress,
  type Frame,
  type GATEWAY,
  type ROUTER,
  type Replicas,
  sameAddress,
} from '@waystation/telehash-cluster';
import { Approach } from './approach.js';
import type { Ledger } from './bridges.js';

const MAX_APPROACHES = 4;

/**
 * The router's side of one exchange. It is pending until an address is proved, and only then stands for
 * its endpoint. Most links are idle, so it has no timer, and its collections exist only while in use.
 */
export class Link implements Carrier {
  readonly channels: Channels;
  /** Where its packets go. Undefined while it is pending. */
  address: ClientAddress | undefined;
  approaches: Approach[] | undefined;
  /** What it sent while it was pending. */
  held: Packet[] | undefined;
  /** Where its endpoint was linked with a router that has gone. */
  inheritedAddress: ClientAddress | undefined;
  ledger: Ledger | undefined;
  /** Copies of its `connect`s, while its endpoint seems to be linking anew. */
  forSuccessor: { readonly connects: Frame<typeof ROUTER, 'connect'>[]; untilMs: number } | undefined;
  peerRequests = 0;
  pingedAtMs = 0;
  /** When to ask box-cache for its boxes. */
  listAtMs = Infinity;
  /** When the JWT that it presented expires. */
  jwtUntilMs = 0;
  closed = false;

  // Its records in the engine.
  presenceVersion: Version | undefined;
  tokenVersion: Version | undefined;
  atCeiling = 0;
  saveAtMs = Infinity;
  saving = false;
  /** How it came to its address, until a write has recorded that. */
  arrival: 'linked' | 'moved' | undefined;

  constructor(
    readonly exchange: Exchange,
    readonly remoteToken: Token,
    readonly endpoint: Name,
    public heardAtMs: number,
    private readonly gateways: Replicas<typeof GATEWAY>,
  ) {
    this.channels = new Channels(exchange.odd, this);
  }

  get hashname(): string {
    return this.exchange.remote.hashname;
  }

  /** Notes an authentic packet, if it came from the proved address. */
  heardAt(from: ClientAddress, nowMs: number): boolean {
    if (!this.address || !sameAddress(this.address, from)) return false;
    if (from.cloaked && !this.address.cloaked) this.address = from;
    this.heardAtMs = nowMs;
    return true;
  }

  approachAt(from: ClientAddress): Approach | undefined {
    return this.approaches?.find(({ address }) => sameAddress(address, from));
  }

  /** Notes an authentic packet from elsewhere. What may be a copy never displaces an `original`. */
  approachedFrom(
    from: ClientAddress,
    packet: Buffer,
    original: boolean,
    nowMs: number,
  ): Approach | undefined {
    const approaches = (this.approaches ??= []);
    let approach = this.approachAt(from);
    if (!approach) {
      if (approaches.length === MAX_APPROACHES) {
        const doubtful = approaches.findIndex((other) => !other.original);
        if (doubtful < 0 && !original) return undefined;
        approaches.splice(Math.max(doubtful, 0), 1);
      }
      approaches.push((approach = new Approach(from, nowMs)));
    }
    approach.original ||= original;
    approach.earn(packet, from);
    return approach;
  }

  /** Sends to the proved address, or to an approach if it has the credit. False if nothing was sent. */
  send(packet: Buffer | undefined, approach?: Approach): boolean {
    const to = approach?.address ?? this.address;
    if (!packet || !to || approach?.spend(packet) === false) return false;
    this.gateways.send(to.gateway, 'deliver', { to, packet });
    return true;
  }

  transmit(inner: Buffer): void {
    this.send(this.exchange.encrypt(inner));
  }

  nowMs(): number {
    return Date.now();
  }
}
