// Lookups. To ask a node that was only named to us, we first have its namer introduce us.
import { type Packet, encodePacket } from '@waystation/telehash';
import { Lookup, type LookupResult } from '../dht/lookup.js';
import { randomId } from './line-cipher.js';
import type { Line } from './line.js';
import type { Lines } from './lines.js';
import { type Referral, type Sighting, readSee, seekPrefix } from './paths.js';

export const MAX_SEE = 8;
/** Above the second that a node waits between two `connect`s for one hashname. */
const RETRY_MS = 1500;
const ANSWER_TIMEOUT_MS = 4000;
const NAT_PING = encodePacket({});

interface Candidate extends Partial<Referral> {
  readonly id: string;
  readonly namer?: Line;
}

interface Question {
  readonly lookup: Lookup<Candidate>;
  readonly candidate: Candidate;
  readonly askedAtMs: number;
  triedAtMs: number;
  seeks: number;
}

export class Seeker {
  readonly #lookups = new Set<Lookup<Candidate>>();
  /** By channel id. */
  readonly #questions = new Map<string, Question>();

  constructor(private readonly lines: Lines) {}

  /** Nobody more is asked once `enough` says so. */
  start(
    target: string,
    from: readonly Line[],
    done: (result: LookupResult<Sighting>) => void,
    enough?: () => boolean,
  ): void {
    const plain = ({ id }: Candidate): Sighting => ({ id, address: this.lines.get(id)?.address });
    const lookup: Lookup<Candidate> = new Lookup<Candidate>({
      target,
      selfId: this.lines.opener.hashname,
      start: from,
      timeoutMs: ANSWER_TIMEOUT_MS,
      ask: (candidate) => {
        if (enough?.()) return false;
        const { nowMs } = this.lines;
        const [c, question] = [
          randomId(),
          { lookup, candidate, askedAtMs: nowMs, triedAtMs: nowMs, seeks: 0 },
        ];
        this.#questions.set(c, question);
        this.#try(c, question);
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
  receive(line: Line, { json }: Packet): boolean {
    const c = String(json.c);
    const question = this.#questions.get(c);
    if (question?.candidate.id !== line.id) return false;
    this.#questions.delete(c);
    const named = readSee(json.see, MAX_SEE).map(({ id, hint }) => ({ id, hint, namer: line }));
    question.lookup.answered(line.id, named);
    return true;
  }

  lineUp(line: Line): void {
    for (const [c, question] of this.#questions) {
      if (question.candidate.id === line.id) this.#try(c, question);
    }
  }

  tick(nowMs: number): void {
    for (const [c, question] of this.#questions) {
      if (nowMs - question.askedAtMs >= ANSWER_TIMEOUT_MS) this.#questions.delete(c);
      else if (nowMs - question.triedAtMs >= RETRY_MS) this.#try(c, question);
    }
    for (const lookup of this.#lookups) lookup.tick(nowMs);
  }

  #try(c: string, question: Question): void {
    const { lines } = this;
    const { id, namer, hint } = question.candidate;
    const line = lines.proved(id);
    question.triedAtMs = lines.nowMs;
    if (line) {
      // Nodes from before `link` ignore a prefix.
      const whole = question.seeks++ > 0 && line.seed === undefined;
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
