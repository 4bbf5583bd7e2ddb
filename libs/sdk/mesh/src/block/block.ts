// The `block` channel: blocks larger than a packet go one way, and each arrives whole or not at all.
import { EventEmitter } from 'node:events';
import {
  type Channels,
  type Json,
  LastingChannel,
  MAX_BODY_BYTES,
  MAX_ID,
  type Packet,
  detach,
  isWhole,
  split,
} from '@waystation/telehash';
import { attachPurpose } from '../stream/stream.js';

export const MAX_BLOCK_BYTES = 65_536;
const MAX_PARTS = 1024;

export function blockPackets(b: number, block: Buffer): { json: Json; body: Buffer }[] {
  const bodies = block.length > 0 ? split(block, MAX_BODY_BYTES) : [block];
  return bodies.map((body, i) => ({
    json: { b, at: i * MAX_BODY_BYTES || undefined, done: i === bodies.length - 1 || undefined },
    body,
  }));
}

/** Joins the parts of the newest block, in whatever order they come. */
export class BlockJoiner {
  readonly #parts = new Map<number, Buffer>();
  #id = 1;
  #bytes = 0;
  #length: number | undefined;

  add({ json: { b, at = 0, done }, body }: Pick<Packet, 'json' | 'body'>): Buffer | undefined {
    if (!isWhole(b, this.#id, MAX_ID) || !isWhole(at, 0, MAX_BLOCK_BYTES - body.length)) return undefined;
    if (b > this.#id) this.#start(b);
    if (this.#parts.has(at) || this.#parts.size >= MAX_PARTS || this.#bytes + body.length > MAX_BLOCK_BYTES) {
      return undefined;
    }
    this.#parts.set(at, detach(body));
    this.#bytes += body.length;
    if (done === true) this.#length = at + body.length;
    return this.#bytes === this.#length ? this.#join() : undefined;
  }

  #join(): Buffer | undefined {
    const parts = [...this.#parts].sort(([a], [b]) => a - b);
    this.#start(this.#id + 1);
    let length = 0;
    for (const [at, part] of parts) {
      if (at !== length) return undefined;
      length += part.length;
    }
    return Buffer.concat(parts.map(([, part]) => part));
  }

  #start(id: number): void {
    this.#id = id;
    this.#parts.clear();
    this.#bytes = 0;
    this.#length = undefined;
  }
}

/** The sending end of a `block` channel. */
export class BlockSender extends EventEmitter<{ close: [reason?: string] }> {
  #lastId = 0;

  constructor(private readonly channel: LastingChannel) {
    super();
    channel.on('close', (reason) => this.emit('close', reason));
  }

  send(block: Buffer): void {
    if (block.length > MAX_BLOCK_BYTES) {
      throw new RangeError(`The block has ${block.length} bytes, and the limit is ${MAX_BLOCK_BYTES}.`);
    }
    this.#lastId++;
    for (const { json, body } of blockPackets(this.#lastId, block)) this.channel.send(json, body);
  }

  close(): void {
    this.channel.end();
  }
}

/** The receiving end of a `block` channel. */
export class BlockReceiver extends EventEmitter<{ block: [Buffer]; close: [reason?: string] }> {
  constructor(private readonly channel: LastingChannel) {
    super();
    const joiner = new BlockJoiner();
    channel.on('close', (reason) => this.emit('close', reason));
    channel.on('packet', (packet) => {
      const block = joiner.add(packet);
      if (block) this.emit('block', block);
    });
  }

  close(): void {
    this.channel.end();
  }
}

/** Resolves once the other side has accepted. */
export async function openBlocks(
  channels: Channels,
  { purpose, signal }: { readonly purpose?: Json; readonly signal?: AbortSignal } = {},
): Promise<BlockSender> {
  const [channel, answered] = LastingChannel.open(
    channels,
    { type: 'block' },
    attachPurpose(purpose),
    signal,
  );
  await answered;
  return new BlockSender(channel);
}

export function acceptBlocks(channels: Channels, open: Packet): BlockReceiver {
  const channel = LastingChannel.accept(channels, open);
  channel.answer();
  return new BlockReceiver(channel);
}
