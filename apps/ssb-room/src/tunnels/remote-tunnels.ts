// Tunnels between replicas. The bus may lose a frame, so each one says how many bytes were sent before it, and a
// gap ends the tunnel. Each also says how many were taken, which opens the other side's window.
//   version (1) | kind (1) | tunnel (8) | bytes sent (6) | bytes taken (6) | body
// Frames are coded by hand, since all tunnel traffic between replicas passes through them.
import { type BeforeApplicationShutdown, Injectable, type OnModuleInit } from '@nestjs/common';
import { randomBytes } from '@waystation/crypto';
import { Engine, type ReplicaId, TOPICS } from '@waystation/engine';
import { RpcError, type StreamListener } from '@waystation/scuttlebutt';
import { RoomDropCounter } from '../drops.js';
import type { TunnelEnd } from './splice.js';

const FRAME_VERSION = 1;
const TUNNEL_ID_BYTES = 8;
const COUNT_BYTES = 6;
const TUNNEL_ID_AT = 2;
const SENT_AT = TUNNEL_ID_AT + TUNNEL_ID_BYTES;
const TAKEN_AT = SENT_AT + COUNT_BYTES;
const HEADER_BYTES = TAKEN_AT + COUNT_BYTES;
/** The body of `open` is the two ids with a space between, and that of `fail` a message. */
const KIND = { open: 0, data: 1, end: 2, fail: 3 } as const;

/** The most bytes that one direction of a tunnel may have unacknowledged. */
export const WINDOW_BYTES = 512 * 1024;
const BATCH_BYTES = 64 * 1024;
/** What all tunnels together may send in one tick of the event loop. It is well short of where the bus starts to drop. */
const MAX_BYTES_PER_TICK = 2 * 1024 * 1024;
const MAX_MESSAGE_LENGTH = 200;

const CHECK_INTERVAL_MS = 3000;
/** A tunnel is broken after this many checks without a frame from the other replica. */
const MAX_SILENT_CHECKS = 3;
const BROKEN = 'The tunnel broke between two replicas of the room.';

/** What one tunnel needs of the bus. */
interface TunnelChannel {
  send(frame: Buffer): void;
  isBusy(): boolean;
  broke(): void;
  forget(): void;
}

/** Takes a tunnel that another replica has opened. It must listen to `remoteEnd`, or end it. */
type IncomingTunnelHandler = (remoteEnd: TunnelEnd, origin: string, target: string) => void;

/** This replica's ends of the tunnels whose other client is on another replica. */
@Injectable()
export class RemoteTunnels implements OnModuleInit, BeforeApplicationShutdown {
  readonly #open = new Map<string, RemoteTunnelEnd>();
  /** The tunnels that were told to wait for the next tick. */
  readonly #deferred = new Set<string>();
  #tickBytes = 0;
  #onIncoming: IncomingTunnelHandler | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly engine: Engine,
    private readonly drops: RoomDropCounter,
  ) {
    engine.bus.handle(TOPICS.roomTunnels, (frame, from) => this.#receive(frame, from));
  }

  onModuleInit(): void {
    this.#timer = setInterval(() => this.check(), CHECK_INTERVAL_MS).unref();
  }

  beforeApplicationShutdown(): void {
    clearInterval(this.#timer);
  }

  /** Sets the one handler of tunnels that other replicas open. */
  onIncoming(handler: IncomingTunnelHandler): void {
    this.#onIncoming = handler;
  }

  open(replica: ReplicaId, origin: string, target: string): TunnelEnd {
    const remoteEnd = this.#add(replica, randomBytes(TUNNEL_ID_BYTES).toString('hex'));
    remoteEnd.send(KIND.open, [Buffer.from(`${origin} ${target}`)]);
    return remoteEnd;
  }

  /** Finds what no later frame would show: a lost last frame, and a replica that has gone. */
  check(): void {
    for (const remoteEnd of this.#open.values()) remoteEnd.check();
  }

  #receive(frame: Buffer, from: ReplicaId): void {
    if (frame[0] !== FRAME_VERSION || frame.length < HEADER_BYTES) return this.drops.count('bad_bus_frame');
    const kind = frame.readUInt8(1);
    const tunnel = frame.toString('hex', TUNNEL_ID_AT, SENT_AT);
    const body = frame.subarray(HEADER_BYTES);
    const remoteEnd = this.#open.get(from + tunnel);
    if (remoteEnd) {
      const sent = frame.readUIntBE(SENT_AT, COUNT_BYTES);
      const taken = frame.readUIntBE(TAKEN_AT, COUNT_BYTES);
      return remoteEnd.receive(kind, sent, taken, body);
    }
    if (kind !== KIND.open) return;
    const [origin = '', target = ''] = body.toString().split(' ');
    this.#onIncoming?.(this.#add(from, tunnel), origin, target);
  }

  #add(replica: ReplicaId, tunnel: string): RemoteTunnelEnd {
    const key = replica + tunnel;
    const remoteEnd = new RemoteTunnelEnd(tunnel, {
      send: (frame) => {
        if (this.#tickBytes === 0) setImmediate(() => this.#startTick());
        this.#tickBytes += frame.length;
        this.engine.bus.send(replica, TOPICS.roomTunnels, frame);
      },
      isBusy: () => {
        if (this.#tickBytes < MAX_BYTES_PER_TICK) return false;
        this.#deferred.add(key);
        return true;
      },
      broke: () => this.drops.count('tunnel_broken'),
      forget: () => this.#open.delete(key),
    });
    this.#open.set(key, remoteEnd);
    return remoteEnd;
  }

  #startTick(): void {
    const deferred = [...this.#deferred];
    this.#deferred.clear();
    this.#tickBytes = 0;
    for (const key of deferred) this.#open.get(key)?.wake();
  }
}

/** Stands in for a client's stream that is on another replica. */
class RemoteTunnelEnd implements TunnelEnd {
  #listener: StreamListener = {};
  #batch: Buffer[] = [];
  #batchBytes = 0;
  #sent = 0;
  #acknowledged = 0;
  #received = 0;
  #taken = 0;
  #silentChecks = 0;
  #paused = false;
  #ended = false;

  constructor(
    private readonly tunnel: string,
    private readonly channel: TunnelChannel,
  ) {}

  get full(): boolean {
    return this.#sent + this.#batchBytes - this.#acknowledged >= WINDOW_BYTES || this.channel.isBusy();
  }

  listen(listener: StreamListener): void {
    this.#listener = listener;
  }

  write(chunk: Buffer): void {
    if (this.#ended) return;
    this.#batch.push(chunk);
    if (this.#batch.length === 1) process.nextTick(() => this.#flush());
    this.#batchBytes += chunk.length;
    if (this.#batchBytes >= BATCH_BYTES) this.#flush();
  }

  end(error?: RpcError): void {
    if (this.#ended) return;
    this.#flush();
    if (error) this.send(KIND.fail, [Buffer.from(error.message.slice(0, MAX_MESSAGE_LENGTH))]);
    else this.send(KIND.end);
    this.#finish(error);
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.#acknowledge();
  }

  wake(): void {
    this.#listener.drain?.();
  }

  check(): void {
    this.#silentChecks++;
    if (this.#silentChecks > MAX_SILENT_CHECKS) this.#break();
    else this.send(KIND.data);
  }

  receive(kind: number, sentBefore: number, taken: number, body: Buffer): void {
    if (kind === KIND.fail) return this.#finish(new RpcError(body.toString()));
    if (sentBefore !== this.#received) return this.#break();
    if (kind === KIND.end) return this.#finish(undefined);
    this.#silentChecks = 0;
    this.#received += body.length;
    if (body.length > 0) this.#listener.data?.(body);
    this.#acknowledge();
    if (taken <= this.#acknowledged) return;
    this.#acknowledged = taken;
    this.wake();
  }

  send(kind: number, body: Buffer[] = []): void {
    if (this.#ended) return;
    if (!this.#paused) this.#taken = this.#received;
    const header = Buffer.allocUnsafe(HEADER_BYTES);
    header.set([FRAME_VERSION, kind]);
    header.write(this.tunnel, TUNNEL_ID_AT, 'hex');
    header.writeUIntBE(this.#sent, SENT_AT, COUNT_BYTES);
    header.writeUIntBE(this.#taken, TAKEN_AT, COUNT_BYTES);
    this.channel.send(Buffer.concat([header, ...body]));
  }

  #acknowledge(): void {
    if (!this.#paused && this.#received - this.#taken >= WINDOW_BYTES / 4) this.send(KIND.data);
  }

  #flush(): void {
    if (this.#batch.length === 0) return;
    this.send(KIND.data, this.#batch);
    this.#sent += this.#batchBytes;
    this.#batch = [];
    this.#batchBytes = 0;
  }

  #break(): void {
    this.channel.broke();
    this.end(new RpcError(BROKEN));
  }

  #finish(error: RpcError | undefined): void {
    this.#ended = true;
    this.channel.forget();
    this.#listener.end?.(error);
  }
}
