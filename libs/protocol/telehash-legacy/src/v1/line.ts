import { randomInt } from 'node:crypto';
import { type DhtAddress, formatAddress } from '../dht/address.js';
import { MAX_RING, type Telex, encodeTelex, endOf } from './telex.js';

/** How far the bytes sent may run ahead of the `_br` that the other side last reported. */
export const WINDOW_BYTES = 10_000;
/** The window that we enforce. A stock switch checks its own before it adds a telex, so it overshoots by one. */
const RECEIVE_WINDOW_BYTES = 12_000;
const REPORT_EVERY_BYTES = 2500;
const CONGESTED_BYTES = 7500;
/** Wrong `_line` values after which a line cannot be proved. Few, since a ring has only 15 bits. */
const MAX_WRONG_GUESSES = 3;
const MIN_PRIME_RING = 1025;

/**
 * A random prime for our ring. While the other ring is unknown, any multiple of ours passes as a `_line`.
 * A well-chosen number has hundreds of divisors, but at most two that are primes above 1,024.
 */
function primeRing(): number {
  for (;;) {
    const ring = randomInt(MIN_PRIME_RING, MAX_RING);
    let divisor = 2;
    while (divisor * divisor <= ring && ring % divisor !== 0) divisor++;
    if (divisor * divisor > ring) return ring;
  }
}

/** What we know of one other switch: the two rings, and the byte counts of both directions. */
export class V1Line {
  readonly name: string;
  readonly id: string;
  /** It has shown that it saw our ring, so it receives at its address. */
  proven = false;
  /** It has named itself in a `.see`, and so agreed to be named to others. */
  visible = false;
  /** We have named ourselves in an answer. */
  introduced = false;
  /** When it was last heard from with proof, or else when the line was made. */
  heardAt: number;
  greetedAt = 0;
  private readonly ourRing: number;
  private readonly wrongGuesses: number[] = [];
  private received = 0;
  private reported = 0;
  private sent = 0;
  private acknowledged = 0;

  constructor(
    readonly address: DhtAddress,
    now: number,
    private theirRing?: number,
  ) {
    this.name = formatAddress(address);
    this.id = endOf(this.name);
    this.heardAt = now;
    this.ourRing = theirRing ? randomInt(1, MAX_RING + 1) : primeRing();
  }

  get answered(): boolean {
    return this.received > 0;
  }

  get congested(): boolean {
    return this.sent - this.acknowledged > CONGESTED_BYTES;
  }

  get owesReport(): boolean {
    return this.received - this.reported > REPORT_EVERY_BYTES;
  }

  /** Only a telex with the right `_line` is `proof`; anybody could have forged an `open` one. */
  check({ ring, line }: Telex): 'proof' | 'open' | 'wrong' {
    if (ring && this.theirRing && ring !== this.theirRing) return 'wrong';
    if (!line) {
      this.theirRing ??= ring;
      return 'open';
    }
    if (this.wrongGuesses.length >= MAX_WRONG_GUESSES) return 'wrong';
    // A `_ring` beside a first `_line` is the sender's choice too, so it narrows nothing.
    const quotient = line / this.ourRing;
    if (Number.isInteger(quotient) && quotient <= MAX_RING && quotient === (this.theirRing ?? quotient)) {
      this.theirRing = quotient;
      return 'proof';
    }
    // A switch that remembers an older line repeats one number, which is one guess.
    if (!this.proven && !this.wrongGuesses.includes(line)) this.wrongGuesses.push(line);
    return 'wrong';
  }

  /** Counts a telex. False when its sender has overrun the window. */
  countReceived(bytes: number, acknowledged: number | undefined): boolean {
    this.received += bytes;
    this.acknowledged = acknowledged ?? this.acknowledged;
    return this.received - this.reported <= RECEIVE_WINDOW_BYTES;
  }

  encode(fields: object): Uint8Array {
    const headers = this.theirRing
      ? { _to: this.name, _line: this.ourRing * this.theirRing, _br: this.received }
      : { _to: this.name, _ring: this.ourRing, _br: this.received };
    return encodeTelex(Object.assign({}, fields, headers));
  }

  hasRoomFor(bytes: number): boolean {
    return this.sent + bytes - this.acknowledged <= WINDOW_BYTES;
  }

  countSent(bytes: number): void {
    this.sent += bytes;
    this.reported = this.received;
  }
}
