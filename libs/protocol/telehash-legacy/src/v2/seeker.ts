// Lookups. To ask a node that was only named to us, we first have its namer introduce us.
import { type Packet, encodePacket } from '@waystation/telehash';
import { Lookup, type LookupResult } from '../dht/lookup.js';
import type { V2Line } from './line.js';
import type { V2Lines } from './lines.js';
import { randomId } from './wire/line-cipher.js';
import { type V2Contact, type V2Referral, readSee, seekPrefix } from './wire/paths.js';

export const MAX_SEE = 8;
/** The wait before asking again: above the second that a node waits between two `connect`s for one hashname. */
const RETRY_MS = 1500;
const ANSWER_TIMEOUT_MS = 4000;
const NAT_PING = encodePacket({});

interface SeekCandidate extends Partial<V2Referral> {
  readonly id: string;
  readonly namer?: V2Line;
}

interface SeekQuery {
  readonly lookup: Lookup<SeekCandidate>;
  readonly candidate: SeekCandidate;
  readonly askedAtMs: number;
  triedAtMs: number;
  seeks: number;
}

export class Seeker {
  readonly #lookups = new Set<Lookup<SeekCandidate>>();
  /** By channel id. */
  readonly #questions = new Map<string, SeekQuery>();

  constructor(private readonly lines: V2Lines) {}

  /** Nobody more is asked once `enough` says so. */
  start(
    target: string,
    from: readonly V2Line[],
    done: (result: LookupResult<V2Contact>) => void,
    enough?: () => boolean,
  ): void {
    const plain = ({ id }: SeekCandidate): V2Contact => ({ id, address: this.lines.get(id)?.address });
    const lookup: Lookup<SeekCandidate> = new Lookup<SeekCandidate>({
      target,
      selfId: this.lines.opener.hashname,
      start: from,
      timeoutMs: ANSWER_TIMEOUT_MS,
      ask: (candidate) => {
        if (enough?.()) return false;
        const { nowMs } = this.lines;
        const c = randomId();
        const question = { lookup, candidate, askedAtMs: nowMs, triedAtMs: nowMs, seeks: 0 };
        this.#questions.set(c, question);
        this.#sendQuery(c, question);
        return true;
      },
      done: (result) => {
        this.#lookups.delete(lookup);
        done({ ...result, found: result.found && plain(result.found), closest: result.closest.map(plain) });
      },
    });
    this.#lookups.add(lookup);
    lookup.tick(this.lines.nowMs);
  }

  /** False if the packet answers no question of ours. */
  receive(line: V2Line, { json }: Packet): boolean {
    const c = String(json.c);
    const question = this.#questions.get(c);
    if (question?.candidate.id !== line.id) return false;
    this.#questions.delete(c);
    const named = readSee(json.see, MAX_SEE).map(({ id, hint }) => ({ id, hint, namer: line }));
    question.lookup.answered(line.id, named);
    return true;
  }

  lineUp(line: V2Line): void {
    for (const [c, question] of this.#questions) {
      if (question.candidate.id === line.id) this.#sendQuery(c, question);
    }
  }

  tick(nowMs: number): void {
    for (const [c, question] of this.#questions) {
      if (nowMs - question.askedAtMs >= ANSWER_TIMEOUT_MS) this.#questions.delete(c);
      else if (nowMs - question.triedAtMs >= RETRY_MS) this.#sendQuery(c, question);
    }
    for (const lookup of this.#lookups) lookup.tick(nowMs);
  }

  #sendQuery(c: string, question: SeekQuery): void {
    const { lines } = this;
    const { id, namer, hint } = question.candidate;
    const line = lines.proved(id);
    question.triedAtMs = lines.nowMs;
    if (line) {
      // Nodes from before `link` ignore a prefix.
      const whole = question.seeks > 0 && line.seed === undefined;
      question.seeks++;
      const { target } = question.lookup;
      line.waitingSinceMs ??= lines.nowMs;
      lines.send(line, { type: 'seek', c, seek: whole ? target : seekPrefix(target, id) });
    } else if (namer?.route) {
      const address = hint?.();
      if (address) lines.firstContact(namer.route, address, NAT_PING);
      const needsRelay = !address || lines.nowMs > question.askedAtMs;
      const paths = needsRelay && namer.address ? [{ type: 'relay', id: randomId() }] : [];
      lines.send(namer, { type: 'peer', c: randomId(), end: true, peer: id, paths });
    }
  }
}
