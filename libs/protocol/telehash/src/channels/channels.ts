import { type Json, type Packet, encodePacket, isWhole } from '../encoding/lob.js';
import { type Carrier, type Channel, type ChannelHandler, type ChannelOwner, MAX_ID } from './channel.js';
import { BulkChannel } from './reliable/bulk-channel.js';
import { ReliableChannel } from './reliable/reliable-channel.js';
import { UnreliableChannel } from './unreliable-channel.js';

/** How many opens may overtake another before it is taken for a replay. */
const REORDER_WINDOW = 256;
/** How many ended channels are remembered, in case our last acknowledgement was lost. */
const REMEMBERED_ENDS = 16;

/** `open`: a new channel, for the caller to accept, answer or ignore. `stray`: replayed, late or malformed. */
export type ChannelArrival = 'handled' | 'open' | 'stray';

/** The channels of one exchange. It has no timer, and holds no table while none is open. */
export class Channels implements ChannelOwner {
  #open: Map<number, Channel> | undefined;
  #finalAcks: Map<number, number> | undefined;
  #lastOwnId: number;
  #highestRemoteId: number;
  /** Bit n stands for the remote id n places below the highest. */
  #seenRemoteIds = 0n;

  constructor(
    private readonly odd: boolean,
    readonly carrier: Carrier,
  ) {
    this.#lastOwnId = odd ? -1 : 0;
    this.#highestRemoteId = odd ? 0 : -1;
  }

  get size(): number {
    return this.#open?.size ?? 0;
  }

  /** The ids have run out, and the exchange has to be replaced. */
  get exhausted(): boolean {
    return this.#lastOwnId > MAX_ID;
  }

  isOwnId(id: unknown): boolean {
    return typeof id === 'number' && id % 2 === Number(this.odd);
  }

  /** Takes an id for a channel that keeps no state, passing over `skip` ids first. */
  takeId(skip = 0): number {
    this.#lastOwnId += 2 * (skip + 1);
    return this.#lastOwnId;
  }

  /** Opens a channel of one packet, which nothing answers. */
  notify(open: Json, body?: Buffer): void {
    this.carrier.transmit(encodePacket({ c: this.takeId(), ...open }, body));
  }

  openUnreliable(open: Json, handler: ChannelHandler, body?: Buffer): UnreliableChannel {
    const channel = this.#add(new UnreliableChannel(this.takeId(), this, handler));
    channel.send(open, body);
    return channel;
  }

  openReliable(open: Json, handler: ChannelHandler): ReliableChannel {
    const channel = this.#add(new ReliableChannel(this.takeId(), this, handler));
    channel.send(open);
    return channel;
  }

  /** A reliable channel for much data. */
  openBulk(open: Json, handler: ChannelHandler, body?: Buffer): ReliableChannel {
    const channel = this.#add(new BulkChannel(this.takeId(), this, handler));
    channel.send(open, body);
    return channel;
  }

  /** Makes the channel for an `open` arrival. The caller then passes that packet to the channel's `receive`. */
  acceptUnreliable(open: Packet, handler: ChannelHandler): UnreliableChannel {
    return this.#add(new UnreliableChannel(Number(open.json.c), this, handler));
  }

  /** As `acceptUnreliable`, for an open with `seq: 1`. */
  acceptReliable(open: Packet, handler: ChannelHandler): ReliableChannel {
    return this.#add(new ReliableChannel(Number(open.json.c), this, handler));
  }

  /** As `acceptReliable`, for much data. */
  acceptBulk(open: Packet, handler: ChannelHandler): ReliableChannel {
    return this.#add(new BulkChannel(Number(open.json.c), this, handler));
  }

  refuse(open: Packet, error: string): void {
    this.carrier.transmit(encodePacket({ c: open.json.c, err: error }));
  }

  receive(packet: Packet): ChannelArrival {
    const { c: id, type, seq, err } = packet.json;
    if (!isWhole(id, 1, MAX_ID)) return 'stray';
    const channel = this.#open?.get(id);
    const finalAck = this.#finalAcks?.get(id);
    if (channel) channel.receive(packet);
    else if (finalAck === undefined) {
      const opens = typeof type === 'string' && err === undefined && !this.isOwnId(id);
      return opens && this.#markSeen(id) ? 'open' : 'stray';
    } else if (seq !== undefined) this.carrier.transmit(encodePacket({ c: id, ack: finalAck }));
    return 'handled';
  }

  /** Drives resends and timeouts. Needed only while `size` is above zero. */
  tick(nowMs: number): void {
    for (const channel of this.#open?.values() ?? []) channel.tick(nowMs);
  }

  closeAll(error: string): void {
    for (const channel of this.#open?.values() ?? []) channel.close(error);
  }

  release(id: number, finalAck?: number): void {
    this.#open?.delete(id);
    if (this.size === 0) this.#open = undefined;
    if (finalAck === undefined) return;
    this.#finalAcks ??= new Map();
    this.#finalAcks.set(id, finalAck);
    const [oldest = id] = this.#finalAcks.keys();
    if (this.#finalAcks.size > REMEMBERED_ENDS) this.#finalAcks.delete(oldest);
  }

  #add<C extends Channel>(channel: C): C {
    this.#open ??= new Map();
    this.#open.set(channel.id, channel);
    return channel;
  }

  /** False if this id has opened a channel before, or is too old to tell. */
  #markSeen(id: number): boolean {
    const ahead = (id - this.#highestRemoteId) / 2;
    if (ahead > 0) {
      const shift = BigInt(Math.min(ahead, REORDER_WINDOW));
      this.#seenRemoteIds = BigInt.asUintN(REORDER_WINDOW, (this.#seenRemoteIds << shift) | 1n);
      this.#highestRemoteId = id;
      return true;
    }
    if (-ahead >= REORDER_WINDOW) return false;
    const bit = 1n << BigInt(-ahead);
    const seen = (this.#seenRemoteIds & bit) !== 0n;
    this.#seenRemoteIds |= bit;
    return !seen;
  }
}
