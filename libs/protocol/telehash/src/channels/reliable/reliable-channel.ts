// Reliable channels: `seq` numbers content, `ack` confirms what the application has handled, `miss` asks again.
import { type Json, type Packet, isWhole } from '../../encoding/lob.js';
import { Channel, MAX_ID } from '../channel.js';
import { decodeMiss, encodeMiss } from './miss.js';
import { ReorderBuffer } from './reorder-buffer.js';

/** How many packets may be unacknowledged. The stock peer drops what is further ahead. */
export const SEND_WINDOW = 50;
export const RECEIVE_WINDOW = 64;
const RESEND_MS = 1000;
/** How long a packet may wait for its acknowledgement. */
export const ACK_TIMEOUT_MS = 30_000;

export interface OutgoingPacket {
  readonly seq: number;
  readonly json: Json;
  readonly body: Buffer | undefined;
  sentAtMs: number;
  resent: boolean;
}

/** A reliable channel for requests and small replies: a fixed window and timer, and an `ack` for every packet. */
export class ReliableChannel extends Channel {
  /** Closes the channel when nothing has come for this long. */
  idleLimitMs = Infinity;

  /** Every seq after `#acked`, in order. */
  readonly #outgoing: OutgoingPacket[] = [];
  #acked = 0;
  #sent = 0;
  /** How far past `#acked` the other side has room. */
  #room = SEND_WINDOW;
  #progressAtMs = 0;
  #sentEnd = false;
  #flushWaiters: ((flushed: boolean) => void)[] = [];

  readonly #backlog = new ReorderBuffer();
  #reportedBacklogBytes = 0;
  #handled = 0;
  #handling = false;
  #handledEnd = false;

  /** Whether less than a window of packets waits to be sent for the first time. */
  get hasRoom(): boolean {
    return this.#acked + this.#outgoing.length - this.#sent < SEND_WINDOW;
  }

  /** Queues without limit: a sender of much data heeds `hasRoom`, or waits for `flushed`. */
  send(json: Json, body?: Buffer): void {
    if (this.closed || this.#sentEnd) return;
    if (this.#outgoing.length === 0) this.#progressAtMs = this.owner.carrier.nowMs();
    this.#sentEnd = json.end === true;
    const seq = this.#acked + this.#outgoing.length + 1;
    this.#outgoing.push({ seq, json, body, sentAtMs: 0, resent: false });
    this.#fillWindow();
  }

  /** Resolves to true once all that was sent is acknowledged, or to false if the channel closes first. */
  flushed(): Promise<boolean> {
    if (this.closed || this.#outgoing.length === 0) return Promise.resolve(this.#outgoing.length === 0);
    return new Promise((resolve) => this.#flushWaiters.push(resolve));
  }

  tick(nowMs: number): void {
    const { oldest } = this;
    const stalled = oldest !== undefined && nowMs - this.waitingSinceMs >= ACK_TIMEOUT_MS;
    if (stalled || nowMs - this.heardAtMs >= this.idleLimitMs) return this.fail('timeout');
    if (oldest && nowMs >= this.resendAtMs(oldest)) this.timedOut(oldest);
  }

  override close(error?: string, finalAck?: number): void {
    super.close(error, finalAck);
    this.#backlog.clear();
    this.#settleFlushWaiters(false);
  }

  protected get oldest(): OutgoingPacket | undefined {
    return this.#outgoing[0];
  }

  protected get highestSent(): number {
    return this.#sent;
  }

  protected get handledOpen(): boolean {
    return this.#handled > 0;
  }

  protected get handledEnd(): boolean {
    return this.#handledEnd;
  }

  /** When `ack` last rose, or sending began again after a rest. */
  protected get progressAtMs(): number {
    return this.#progressAtMs;
  }

  /** From when `ACK_TIMEOUT_MS` is counted. */
  protected get waitingSinceMs(): number {
    return this.#progressAtMs;
  }

  protected get receiveWindow(): number {
    return RECEIVE_WINDOW;
  }

  /** How far past its `ack` to send, when the other side has this much room. */
  protected sendWindow(room: number): number {
    return Math.min(SEND_WINDOW, room);
  }

  protected resendAtMs(oldest: OutgoingPacket): number {
    return oldest.sentAtMs + RESEND_MS;
  }

  protected timedOut(oldest: OutgoingPacket): void {
    this.resend(oldest);
  }

  /** An `ack` has come, which confirms some packets and may ask for others. */
  protected heardAck(_confirmed: OutgoingPacket[], missed: OutgoingPacket[]): void {
    for (const lost of missed) {
      if (!lost.resent || this.heardAtMs - lost.sentAtMs >= RESEND_MS) this.resend(lost);
    }
  }

  protected resend(packet: OutgoingPacket): void {
    packet.resent = true;
    this.#transmitNumbered(packet);
  }

  protected accept(packet: Packet): void {
    const { seq, ack, miss } = packet.json;
    if (isWhole(ack, this.#acked, this.#sent)) this.#acceptAck(ack, miss);
    if (!isWhole(seq, 1, MAX_ID)) return this.#closeIfDone();
    const next = this.#handled + 1;
    const wanted =
      !this.#handledEnd && seq >= next && seq < next + this.receiveWindow && !this.#hasReceived(seq);
    if (wanted && seq === next) this.#handle(packet);
    else if (wanted) this.#backlog.add(seq, packet);
    this.#deliverInOrder();
  }

  protected acknowledge(tellRoom = false): void {
    const ack = this.#handled;
    const waiting = this.#backlog.seqs;
    const highest = Math.max(ack, ...waiting);
    const missing = [];
    for (let seq = ack + 1; seq < highest; seq++) if (!this.#hasReceived(seq)) missing.push(seq);
    const tell = tellRoom || missing.length > 0 || waiting.length >= this.receiveWindow / 2;
    this.transmit({
      ack,
      miss: tell ? encodeMiss(ack, { missing, edge: ack + this.receiveWindow }) : undefined,
    });
  }

  #acceptAck(ack: number, deltas: unknown): void {
    if (ack > this.#acked) this.#progressAtMs = this.heardAtMs;
    const confirmed = this.#outgoing.splice(0, ack - this.#acked);
    this.#acked = ack;

    const miss = decodeMiss(ack, deltas);
    if (miss) this.#room = Math.max(1, miss.edge - ack);
    const missed = miss?.missing.flatMap((seq) => (seq <= this.#sent && this.#outgoing[seq - ack - 1]) || []);
    this.heardAck(confirmed, missed ?? []);
    this.#fillWindow();
    if (this.#outgoing.length === 0) this.#settleFlushWaiters(true);
    if (this.hasRoom) this.handler.room?.();
  }

  #fillWindow(): void {
    while (this.#sent < this.#acked + this.sendWindow(this.#room)) {
      const next = this.#outgoing[this.#sent - this.#acked];
      if (!next) return;
      this.#sent++;
      this.#transmitNumbered(next);
    }
  }

  #transmitNumbered(packet: OutgoingPacket): void {
    packet.sentAtMs = this.owner.carrier.nowMs();
    this.transmit({ ...packet.json, seq: packet.seq, ack: this.#handled || undefined }, packet.body);
  }

  #hasReceived(seq: number): boolean {
    return this.#backlog.has(seq) || (this.#handling && seq === this.#handled + 1);
  }

  #deliverInOrder(): void {
    while (!this.#handling && !this.#handledEnd) {
      const next = this.#backlog.take(this.#handled + 1);
      if (!next) break;
      this.#handle(next);
    }
    if (this.#backlog.bytes !== this.#reportedBacklogBytes) {
      this.#reportedBacklogBytes = this.#backlog.bytes;
      this.handler.backlog?.(this.#reportedBacklogBytes);
    }
    this.acknowledge();
    this.#closeIfDone();
  }

  #handle(packet: Packet): void {
    this.#handling = true;
    const finished = this.deliver(packet, () => {
      this.#finish(packet);
      this.#deliverInOrder();
    });
    if (finished) this.#finish(packet);
  }

  #finish(packet: Packet): void {
    this.#handled++;
    this.#handling = false;
    this.#handledEnd = packet.json.end === true;
  }

  #closeIfDone(): void {
    if (this.#handledEnd && this.#sentEnd && this.#outgoing.length === 0) {
      this.close(undefined, this.#handled);
    }
  }

  #settleFlushWaiters(flushed: boolean): void {
    for (const resolve of this.#flushWaiters.splice(0)) resolve(flushed);
  }
}
