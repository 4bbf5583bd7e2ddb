import type { Json, Packet } from '../../encoding/lob.js';
import { CongestionWindow } from './congestion-window.js';
import { type OutgoingPacket, ReliableChannel } from './reliable-channel.js';
import { RoundTripEstimator } from './round-trip-estimator.js';

/** The most packets that may be unacknowledged. */
export const BULK_WINDOW = 256;
/** The most packets that one `ack` waits for, so that one lost `ack` does not stop the sender. */
const PACKETS_PER_ACK = 16;

/** A reliable channel for much data: timers from measured round trips, congestion control, and fewer acks. */
export class BulkChannel extends ReliableChannel {
  readonly #roundTrip = new RoundTripEstimator();
  readonly #congestion = new CongestionWindow(BULK_WINDOW);
  /** Packets past the `ack` that seem to have arrived, and so no longer load the path. */
  #arrived = 0;
  #timer: NodeJS.Timeout | undefined;
  #timerAtMs = Infinity;
  #unacknowledged = 0;
  #acksSent = 0;
  #ackSoon: NodeJS.Immediate | undefined;

  get #hasSentNothing(): boolean {
    return this.highestSent === 0;
  }

  override send(json: Json, body?: Buffer): void {
    super.send(json, body);
    this.#setTimer();
  }

  override close(error?: string, finalAck?: number): void {
    clearTimeout(this.#timer);
    clearImmediate(this.#ackSoon);
    super.close(error, finalAck);
  }

  protected override accept(packet: Packet): void {
    super.accept(packet);
    this.#setTimer();
  }

  /** A reader may pause for as long as it likes, provided that its side still answers. */
  protected override get waitingSinceMs(): number {
    return Math.max(this.progressAtMs, this.heardAtMs);
  }

  protected override get receiveWindow(): number {
    return BULK_WINDOW;
  }

  protected override sendWindow(room: number): number {
    return Math.min(room, BULK_WINDOW, this.#congestion.window + this.#arrived);
  }

  protected override resendAtMs(oldest: OutgoingPacket): number {
    return Math.max(oldest.sentAtMs, this.progressAtMs) + this.#roundTrip.timeoutMs;
  }

  protected override timedOut(oldest: OutgoingPacket): void {
    this.#congestion.lost(oldest.seq, this.highestSent);
    if (this.#roundTrip.backedOff) this.#congestion.restart();
    this.#roundTrip.backOff();
    this.resend(oldest);
  }

  protected override heardAck(confirmed: OutgoingPacket[], missed: OutgoingPacket[]): void {
    const newest = confirmed.at(-1);
    if (newest) {
      // An `ack` that waited for a resend says nothing of the path.
      if (!confirmed.some(({ resent }) => resent)) this.#roundTrip.measure(this.#ageMs(newest));
      this.#roundTrip.progressed();
      this.#congestion.confirmed(confirmed.length);
    }
    const oldest = this.oldest;
    const lastMissed = missed.at(-1);
    // A gap is known only from the packet after it.
    this.#arrived = oldest && lastMissed ? Math.max(0, lastMissed.seq + 2 - oldest.seq - missed.length) : 0;
    for (const packet of missed) {
      if (this.#ageMs(packet) <= this.#roundTrip.reorderMs) continue;
      this.#congestion.lost(packet.seq, this.highestSent);
      this.resend(packet);
    }
  }

  protected override acknowledge(): void {
    // Any answer would say that the channel is accepted.
    if (this.#hasSentNothing && !this.handledOpen) return;
    this.#unacknowledged++;
    if (this.handledEnd || this.#unacknowledged >= PACKETS_PER_ACK) this.#acknowledgeNow();
    else if (!this.closed) this.#ackSoon ??= setImmediate(() => this.#acknowledgeNow());
  }

  #acknowledgeNow(): void {
    clearImmediate(this.#ackSoon);
    this.#ackSoon = undefined;
    this.#unacknowledged = 0;
    // Until it is told, the sender assumes the stock peer's window. It is told again in case that is lost.
    const tellRoom = this.#acksSent % PACKETS_PER_ACK === 0;
    this.#acksSent++;
    super.acknowledge(tellRoom);
  }

  #ageMs(packet: OutgoingPacket): number {
    return Math.max(0, this.heardAtMs - packet.sentAtMs);
  }

  /** Sets the resend timer, since the link's tick is too coarse. A timer that comes early only sets the next. */
  #setTimer(): void {
    const atMs = this.oldest && !this.closed ? this.resendAtMs(this.oldest) : Infinity;
    if (atMs >= this.#timerAtMs) return;
    clearTimeout(this.#timer);
    this.#timerAtMs = atMs;
    const { carrier } = this.owner;
    const expire = () => {
      this.#timerAtMs = Infinity;
      this.tick(carrier.nowMs());
      this.#setTimer();
    };
    this.#timer = setTimeout(expire, Math.max(1, atMs - carrier.nowMs())).unref();
  }
}
