// Tunnels between replicas. The bus may lose a frame, so each one says how many bytes were sent before it, and a
// gap ends the tunnel. Each also says how many were taken, which opens the other side's window.
//   version (1) | kind (1) | tunnel (8) | bytes sent (6) | bytes taken (6) | body
import { randomBytes } from '@waystation/crypto';
import { type Bus, type ReplicaId, TOPICS } from '@waystation/engine';
import { RpcError, type StreamListener } from '@waystation/scuttlebutt';
import type { RoomDropCounter } from '../drops.js';
import type { TunnelEnd } from './splice.js';

const FRAME_VERSION = 1;
const HEADER_BYTES = 22;
/** The body of `open` is the two ids with a space between, and that of `fail` a message. */
const KIND = { open: 0, data: 1, end: 2, fail: 3 } as const;

export const WINDOW_BYTES = 512 * 1024;
const BATCH_BYTES = 64 * 1024;
/** Of all tunnels together. It is well short of where the bus starts to drop. */
const MAX_BYTES_PER_TICK = 2 * 1024 * 1024;
const MAX_MESSAGE_LENGTH = 200;

export const CHECK_INTERVAL_MS = 3000;
const MAX_SILENT_CHECKS = 3;
const BROKEN = 'The tunnel broke between two replicas of the room.';

interface TunnelChannel {
  send(frame: Buffer): void;
  isBusy(): boolean;
  broke(): void;
  forget(): void;
}

export class RemoteTunnels {
  readonly #open = new Map<string, RemoteTunnelEnd>();
  /** Those that were told to wait for the next turn. */
  readonly #deferred = new Set<string>();
  #tickBytes = 0;

  /** `arrived` must listen to the crossing, or end it. */
  constructor(
    private readonly bus: Bus,
    private readonly drops: RoomDropCounter,
    private readonly arrived: (remoteEnd: TunnelEnd, origin: string, target: string) => void,
  ) {
    bus.handle(TOPICS.roomTunnels, (frame, from) => this.#receive(frame, from));
  }

  open(replica: ReplicaId, origin: string, target: string): TunnelEnd {
    const remoteEnd = this.#add(replica, randomBytes(8).toString('hex'));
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
    const tunnel = frame.toString('hex', 2, 10);
    const body = frame.subarray(HEADER_BYTES);
    const remoteEnd = this.#open.get(from + tunnel);
    if (remoteEnd) return remoteEnd.receive(kind, frame.readUIntBE(10, 6), frame.readUIntBE(16, 6), body);
    if (kind !== KIND.open) return;
    const [origin = '', target = ''] = body.toString().split(' ');
    this.arrived(this.#add(from, tunnel), origin, target);
  }

  #add(replica: ReplicaId, tunnel: string): RemoteTunnelEnd {
    const key = replica + tunnel;
    const remoteEnd = new RemoteTunnelEnd(tunnel, {
      send: (frame) => {
        if (this.#tickBytes === 0) setImmediate(() => this.#startTick());
        this.#tickBytes += frame.length;
        this.bus.send(replica, TOPICS.roomTunnels, frame);
      },
      isBusy: () => this.#tickBytes >= MAX_BYTES_PER_TICK && Boolean(this.#deferred.add(key)),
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
    if (this.#batch.push(chunk) === 1) process.nextTick(() => this.#flush());
    if ((this.#batchBytes += chunk.length) >= BATCH_BYTES) this.#flush();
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
    if (++this.#silentChecks > MAX_SILENT_CHECKS) this.#break();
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
    header.write(this.tunnel, 2, 'hex');
    header.writeUIntBE(this.#sent, 10, 6);
    header.writeUIntBE(this.#taken, 16, 6);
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
