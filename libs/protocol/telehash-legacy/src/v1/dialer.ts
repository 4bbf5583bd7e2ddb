import { type DhtAddress, formatAddress, mayName, parseAddress } from '../dht/address.js';
import { Lookup, type LookupResult } from '../dht/lookup.js';
import type { V1Line } from './line.js';
import type { TelexPayer, V1Lines } from './lines.js';
import { endOf } from './telex.js';

const ANSWER_MS = 2000;

/** A switch that we have a line to, or that `namer` listed in a `.see`. */
export interface V1Referral {
  id: string;
  name: string;
  namer?: V1Line;
}

interface EndQuery {
  end: string;
  askedAt: number;
  lookup: Lookup<V1Referral> | undefined;
}

/** Asks other switches for an `+end`, and makes first contact with those that they name. */
export class V1Dialer {
  /** Our own `ip:port`, once known. */
  selfName: string | undefined;
  private readonly lookups = new Set<Lookup<V1Referral>>();
  /**
   * Open questions, oldest first. A `.see` does not say which `+end` it answers, so they are matched in
   * order.
   */
  private readonly questions = new Map<V1Line, EndQuery[]>();

  constructor(private readonly lines: V1Lines) {}

  lookup(target: string, start: V1Referral[], done: (result: LookupResult<V1Referral>) => void): void {
    const lookup: Lookup<V1Referral> = new Lookup({
      target,
      start,
      selfId: endOf(this.selfName ?? ''),
      timeoutMs: ANSWER_MS,
      ask: (referral) => this.dial(referral, target, lookup),
      done: (result) => {
        this.lookups.delete(lookup);
        done(result);
      },
    });
    this.lookups.add(lookup);
    lookup.tick(this.lines.now);
  }

  tick(now: number): void {
    for (const [line, questions] of this.questions) {
      const open = questions.filter(({ askedAt }) => now - askedAt < ANSWER_MS);
      if (open.length > 0) this.questions.set(line, open);
      else this.questions.delete(line);
    }
    for (const lookup of this.lookups) lookup.tick(now);
  }

  ask(
    line: V1Line,
    end: string,
    payer: TelexPayer,
    fields: object = {},
    lookup?: Lookup<V1Referral>,
  ): boolean {
    if (!this.lines.send(line, { '+end': end, ...fields }, payer)) return false;
    const question = { end, askedAt: this.lines.now, lookup };
    this.questions.set(line, [...(this.questions.get(line) ?? []), question]);
    return true;
  }

  /** Repeats our questions. A NAT dropped them if the first thing to come back is not an answer. */
  askAgain(line: V1Line): void {
    for (const { end } of this.questions.get(line) ?? []) this.lines.send(line, { '+end': end }, 'recipient');
  }

  /** Gives an answer to the lookup that waits for it. False when none does. */
  answered(line: V1Line, referrals: V1Referral[]): boolean {
    const lookup = this.questions.get(line)?.shift()?.lookup;
    if (!lookup || lookup.finished) return false;
    lookup.answered(line.id, referrals);
    return true;
  }

  /** A first contact goes with a `+pop` through the namer, which opens the other side's NAT. */
  dial({ id, name, namer }: V1Referral, end: string, lookup?: Lookup<V1Referral>): boolean {
    const proven = this.lines.proven.get(name);
    if (proven) return this.ask(proven, end, 'nobody', {}, lookup);
    const line = namer && this.lineTo(name, namer.address);
    if (!line || !this.ask(line, end, namer.address, {}, lookup)) return false;
    if (this.selfName) {
      this.lines.send(namer, { '+end': id, '+pop': `th:${this.selfName}`, _hop: 1 }, 'nobody');
    }
    return true;
  }

  /** Opens our NAT to a switch that asked for it through `forwarder`. */
  pop(name: string, forwarder: V1Line): void {
    if (name === this.selfName || this.lines.get(name)?.answered) return;
    const line = this.lineTo(name, forwarder.address);
    if (line) this.lines.send(line, {}, forwarder.address);
  }

  private lineTo(name: string, namer: DhtAddress): V1Line | false {
    const address = parseAddress(name);
    if (!address || formatAddress(address) !== name) return this.lines.refuse('malformed');
    if (!mayName(namer, address)) return this.lines.refuse('private_address');
    return this.lines.get(name) ?? this.lines.open(address);
  }
}
