import type { Name } from '@waystation/crypto';
import type { Stamp } from '@waystation/engine';
import { type Carrier, Channels, type Exchange, type Packet, type Token } from '@waystation/telehash';
import { type Address, type GATEWAY, type Replicas, sameAddress } from '@waystation/telehash-cluster';
import { Approach } from './approach.js';

const MAX_APPROACHES = 4;

export interface OwnedRoute {
  readonly stamp: Stamp;
  readonly expiresAtMs: number;
}

/**
 * The router's side of one exchange. It is pending until an address is proved, and only then stands for
 * its endpoint. Most links are idle, so it has no timer, and its collections exist only while in use.
 */
export class Link implements Carrier {
  readonly channels: Channels;
  /** Where its packets go. Undefined while it is pending. */
  address: Address | undefined;
  approaches: Approach[] | undefined;
  /** What it sent while it was pending. */
  held: Packet[] | undefined;
  /** The tokens that are bridged to it, from the least recently renewed. */
  routes: Map<Token, OwnedRoute> | undefined;
  peerRequests = 0;
  pingedAtMs = 0;
  /** When to ask box-cache for its boxes. */
  listAtMs = Infinity;
  closed = false;

  // Its records in the engine.
  presenceStamp: Stamp | undefined;
  tokenStamp: Stamp | undefined;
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

  /** Notes an authentic packet. Undefined if it came from the proved address, and otherwise its approach. */
  heardFrom(from: Address, packet: Buffer, nowMs: number): Approach | undefined {
    if (this.address && sameAddress(this.address, from)) {
      if (from.cloaked && !this.address.cloaked) this.address = from;
      this.heardAtMs = nowMs;
      return undefined;
    }
    const approaches = (this.approaches ??= []);
    let approach = approaches.find(({ address }) => sameAddress(address, from));
    if (!approach) {
      // The first is kept: later ones may be replays of it.
      if (approaches.length === MAX_APPROACHES) approaches.splice(1, 1);
      approaches.push((approach = new Approach(from, nowMs)));
    }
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
