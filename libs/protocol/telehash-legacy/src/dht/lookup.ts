import { compareDistance } from './distance.js';
import type { DhtContact } from './routing-table.js';

const PARALLEL_QUESTIONS = 3;
/** A lookup ends when this many of the closest candidates have answered. */
const WIDTH = 8;
/** The most questions in one lookup, since hostile nodes can name ever closer ids. */
const MAX_QUESTIONS = 64;
const MAX_NAMED_PER_ANSWER = 16;
const DEFAULT_TIMEOUT_MS = 2000;

export interface LookupResult<C> {
  /** The contact whose id is the target, if it answered. */
  found: C | undefined;
  /** The closest contacts that answered, closest first. */
  closest: C[];
  /** The length of the chain of referrals to `closest[0]`: 1 for a contact that we began with. */
  hops: number;
  asked: number;
}

export interface LookupOptions<C> {
  target: string;
  /** Never asked. */
  selfId: string;
  start: readonly C[];
  /** Sends the question. Returns false when it could not be sent. */
  ask: (contact: C) => boolean;
  done: (result: LookupResult<C>) => void;
  /** How long a contact has to answer. Default 2,000. */
  timeoutMs?: number;
}

interface LookupCandidate<C> {
  contact: C;
  hops: number;
  state: 'new' | 'asked' | 'answered' | 'failed';
  askedAt: number;
}

/** Kademlia's iterative lookup, without IO. The first `tick` starts it. */
export class Lookup<C extends DhtContact> {
  finished = false;
  private readonly candidates: LookupCandidate<C>[] = [];
  private asked = 0;
  private now = 0;

  constructor(private readonly options: LookupOptions<C>) {
    this.consider(options.start, 1);
  }

  get target(): string {
    return this.options.target;
  }

  /** Takes an answer, also a late one. Ignores a contact that was not asked. */
  answered(id: string, named: readonly C[]): void {
    const candidate = this.candidates.find(({ contact }) => contact.id === id);
    if (!candidate || candidate.state === 'new' || candidate.state === 'answered') return;
    candidate.state = 'answered';
    this.consider(named.slice(0, MAX_NAMED_PER_ANSWER), candidate.hops + 1);
    if (id === this.target) this.finish();
    else this.advance();
  }

  tick(now: number): void {
    this.now = now;
    const { timeoutMs = DEFAULT_TIMEOUT_MS } = this.options;
    for (const candidate of this.inState('asked')) {
      if (now - candidate.askedAt >= timeoutMs) candidate.state = 'failed';
    }
    this.advance();
  }

  /** Ends the lookup now, with what it has. */
  finish(): void {
    if (this.finished) return;
    this.finished = true;
    const answered = this.inState('answered').slice(0, WIDTH);
    const closest = answered.map(({ contact }) => contact);
    const found = closest.find(({ id }) => id === this.target);
    this.options.done({ found, closest, hops: answered[0]?.hops ?? 0, asked: this.asked });
  }

  private consider(contacts: readonly C[], hops: number): void {
    for (const contact of contacts) {
      const known = this.candidates.some((candidate) => candidate.contact.id === contact.id);
      if (known || contact.id === this.options.selfId) continue;
      this.candidates.push({ contact, hops, state: 'new', askedAt: 0 });
    }
    this.candidates.sort((a, b) => compareDistance(this.target, a.contact.id, b.contact.id));
  }

  private advance(): void {
    while (!this.finished) {
      const front = this.candidates.filter(({ state }) => state !== 'failed').slice(0, WIDTH);
      const waiting = front.filter(({ state }) => state === 'asked').length;
      const next = this.asked < MAX_QUESTIONS && front.find(({ state }) => state === 'new');
      if (!next && waiting === 0) return this.finish();
      if (!next || waiting >= PARALLEL_QUESTIONS) return;
      next.state = 'asked';
      next.askedAt = this.now;
      this.asked++;
      if (!this.options.ask(next.contact)) next.state = 'failed';
    }
  }

  private inState(state: LookupCandidate<C>['state']): LookupCandidate<C>[] {
    return this.candidates.filter((candidate) => candidate.state === state);
  }
}
