import { RpcError, type StreamListener } from '@waystation/scuttlebutt';
import type { Drops } from './drops.js';

/** A sender that waits cannot use the rest of its connection, so a reader that has stopped must not hold it for long. */
export const STALL_LIMIT_MS = 30_000;
/** Metering each frame would cost more than forwarding it. */
const METER_STEP_BYTES = 64 * 1024;

/** A client's stream, or a crossing to the replica that has it. */
export interface TunnelEnd {
  readonly full: boolean;
  write(chunk: Buffer): unknown;
  end(error?: RpcError): void;
  listen(listener: StreamListener): unknown;
  pause(): void;
  resume(): void;
}

export interface Side {
  readonly end: TunnelEnd;
  /** Is told of bytes that came from this side, and gives the milliseconds that it must then wait. */
  readonly meter?: (bytes: number) => number;
  readonly ended?: () => void;
}

/** Joins two ends until either is over. */
export function splice(a: Side, b: Side, drops: Drops): void {
  const [forth, back] = [new Flow(a, b.end, drops), new Flow(b, a.end, drops)];
  a.end.listen({
    data: (chunk) => forth.push(chunk),
    end: (error) => forth.end(error),
    drain: () => back.drain(),
  });
  b.end.listen({
    data: (chunk) => back.push(chunk),
    end: (error) => back.end(error),
    drain: () => forth.drain(),
  });
}

/** One direction. */
class Flow {
  /** What came after the source was paused: the rest of one read, or of one window. */
  readonly #held: Buffer[] = [];
  #unmeteredBytes = 0;
  #stall: NodeJS.Timeout | undefined;
  #throttle: NodeJS.Timeout | undefined;

  constructor(
    private readonly source: Side,
    private readonly sink: TunnelEnd,
    private readonly drops: Drops,
  ) {}

  push(chunk: unknown): void {
    if (!Buffer.isBuffer(chunk)) {
      this.drops.count('bad_request');
      return this.source.end.end(new RpcError('A tunnel carries only bytes.'));
    }
    if (this.#held.length > 0 || this.sink.full) this.#hold(chunk);
    else this.sink.write(chunk);
    if ((this.#unmeteredBytes += chunk.length) >= METER_STEP_BYTES) this.#meter();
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
    if (this.#held.length > 0) return void this.#stall.refresh();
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
