import { type DhtAddress, formatAddress } from './address.js';
import type { DhtDropReason, DhtIo, DhtNode } from './node.js';

export interface Datagram {
  bytes: Uint8Array;
  from: DhtAddress;
  to: DhtAddress;
}

/** A repeatable stand-in for Math.random. */
export function seededRandom(seed: number): () => number {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}

/** Nodes in memory, on a clock that the test moves. No socket is opened. */
export class SimulatedNetwork {
  now = 1_700_000_000_000;
  readonly drops: Partial<Record<DhtDropReason, number>> = {};
  /** Sees every datagram; return false to lose it. */
  filter: (datagram: Datagram) => boolean = () => true;
  private readonly nodes = new Map<string, DhtNode>();
  private queue: Datagram[] = [];
  private addresses = 0;

  /** A fresh address that counts as public. */
  nextAddress(): DhtAddress {
    this.addresses++;
    const n = this.addresses;
    return { ip: `11.0.${n >> 8}.${n & 255}`, port: 42424 };
  }

  add<N extends DhtNode>(create: (io: DhtIo, address: DhtAddress) => N, address = this.nextAddress()) {
    const io: DhtIo = {
      send: (bytes, to) => this.send(bytes, address, to),
      drop: (reason) => {
        this.drops[reason] = (this.drops[reason] ?? 0) + 1;
      },
    };
    const node = create(io, address);
    this.nodes.set(formatAddress(address), node);
    node.tick(this.now);
    return { node, address };
  }

  /** An address that records what reaches it and never answers. */
  listen(address = this.nextAddress()) {
    const received: Datagram[] = [];
    const receive = (bytes: Uint8Array, from: DhtAddress) => void received.push({ bytes, from, to: address });
    this.add(() => ({ receive, tick() {}, stats: { contacts: 0, lines: 0 } }), address);
    return { address, received, bytes: () => received.reduce((sum, { bytes }) => sum + bytes.length, 0) };
  }

  remove(address: DhtAddress): void {
    this.nodes.delete(formatAddress(address));
  }

  send(bytes: Uint8Array, from: DhtAddress, to: DhtAddress): void {
    this.queue.push({ bytes, from, to });
  }

  /** Delivers until the network is quiet. No time passes. */
  flush(): void {
    for (let round = 0; this.queue.length > 0; round++) {
      if (round > 10_000) throw new Error('The nodes never stop answering each other');
      const batch = this.queue;
      this.queue = [];
      for (const datagram of batch) {
        if (!this.filter(datagram)) continue;
        this.nodes.get(formatAddress(datagram.to))?.receive(datagram.bytes, datagram.from);
      }
    }
  }

  advance(ms: number, stepMs = 500): void {
    this.flush();
    for (const end = this.now + ms; this.now < end; this.flush()) {
      this.now = Math.min(end, this.now + stepMs);
      for (const node of this.nodes.values()) node.tick(this.now);
    }
  }
}
