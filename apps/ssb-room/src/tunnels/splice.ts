import { RpcError, type StreamListener } from '@waystation/scuttlebutt';
import type { RoomDropCounter } from '../drops.js';

/** How long a reader may stall a tunnel. Limited, since a paused sender cannot use the rest of its connection. */
export const STALL_LIMIT_MS = 30_000;
/** How many bytes are metered at once. Metering each frame would cost more than forwarding it. */
const METER_STEP_BYTES = 64 * 1024;

/** A client's stream, or a stand-in for one on another replica. */
export interface TunnelEnd {
  readonly full: boolean;
  write(chunk: Buffer): unknown;
  end(error?: RpcError): void;
  listen(listener: StreamListener): unknown;
  pause(): void;
  resume(): void;
}

export interface SpliceSide {
  readonly end: TunnelEnd;
  /** Counts bytes that came from this side, and gives the milliseconds that it must then wait. */
  readonly meter?: (bytes: number) => number;
  readonly ended?: () => void;
}

/** Joins two ends until either is over. */
export function splice(a: SpliceSide, b: SpliceSide, drops: RoomDropCounter): void {
  const forward = new TunnelFlow(a, b.end, drops);
  const backward = new TunnelFlow(b, a.end, drops);
  a.end.listen({
    data: (chunk) => forward.push(chunk),
    end: (error) => forward.end(error),
    drain: () => backward.drain(),
  });
  b.end.listen({
    data: (chunk) => backward.push(chunk),
    end: (error) => backward.end(error),
    drain: () => forward.drain(),
  });
}

/** One direction of a tunnel. */
class TunnelFlow {
  /** What came after the source was paused: the rest of one read, or of one window. */
  readonly #held: Buffer[] = [];
  #unmeteredBytes = 0;
  #stall: NodeJS.Timeout | undefined;
  #throttle: NodeJS.Timeout | undefined;

  constructor(
    private readonly source: SpliceSide,
    private readonly sink: TunnelEnd,
    private readonly drops: RoomDropCounter,
  ) {}

  push(chunk: unknown): void {
    if (!Buffer.isBuffer(chunk)) {
      this.drops.count('bad_request');
      return this.source.end.end(new RpcError('A tunnel carries only bytes.'));
    }
    if (this.#held.length > 0 || this.sink.full) this.#hold(chunk);
    else this.sink.write(chunk);
    this.#unmeteredBytes += chunk.length;
    if (this.#unmeteredBytes >= METER_STEP_BYTES) this.#meter();
  }

  drain(): void {
    if (!this.#stall) return;
    let sent = 0;
    for (const chunk of this.#held) {
      if (this.sink.full) break;
      this.sink.write(chunk);
      sent++;
    }
    this.#held.splice(0, sent);
    if (this.#held.length > 0) {
      this.#stall.refresh();
      return;
    }
    clearTimeout(this.#stall);
    this.#stall = undefined;
    if (!this.#throttle) this.source.end.resume();
  }

  end(error: RpcError | undefined): void {
    clearTimeout(this.#stall);
    clearTimeout(this.#throttle);
    this.source.meter?.(this.#unmeteredBytes);
    const held = this.#held.splice(0);
    if (!error) for (const chunk of held) this.sink.write(chunk);
    this.sink.end(error);
    this.source.ended?.();
  }

  #hold(chunk: Buffer): void {
    this.#held.push(chunk);
    this.source.end.pause();
    this.#stall ??= setTimeout(() => {
      this.drops.count('tunnel_stalled');
      this.source.end.end(new RpcError('The other end of the tunnel has stopped reading.'));
    }, STALL_LIMIT_MS).unref();
  }

  #meter(): void {
    const waitMs = this.source.meter?.(this.#unmeteredBytes) ?? 0;
    this.#unmeteredBytes = 0;
    if (waitMs === 0) return;
    this.source.end.pause();
    clearTimeout(this.#throttle);
    this.#throttle = setTimeout(() => {
      this.#throttle = undefined;
      if (!this.#stall) this.source.end.resume();
    }, waitMs).unref();
  }
}
