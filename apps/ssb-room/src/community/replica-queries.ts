import { type Engine, type ReplicaId, TOPICS } from '@waystation/engine';
import { z } from 'zod';

const ROLE = 'ssb-community';
const FORMAT_VERSION = 1;

/** A frame is the version byte and this, in JSON. */
const frame = z.union([
  z.object({ serial: z.number(), subject: z.string(), details: z.array(z.string()) }),
  z.object({ serial: z.number(), answer: z.string().optional() }),
]);
type QueryFrame = z.infer<typeof frame>;

type Subject = 'changed' | 'solve';
type Answerer = (details: string[]) => Promise<string | undefined>;

/** Questions that one replica of the room puts to all of them, itself included. */
export class ReplicaQueries {
  readonly #answerers = new Map<string, Answerer>();
  readonly #waiting = new Map<number, (from: ReplicaId, answer: string | undefined) => void>();
  #serial = 0;

  constructor(private readonly engine: Pick<Engine, 'bus' | 'roster'>) {
    engine.bus.handle(TOPICS.roomCommunity, (message, from) => {
      const { data } = frame.safeParse(
        message[0] === FORMAT_VERSION && JSON.parse(message.toString('utf8', 1)),
      );
      if (data) void this.#receive(data, from);
    });
  }

  join(): Promise<void> {
    return this.engine.roster.join(ROLE);
  }

  leave(): Promise<void> {
    return this.engine.roster.leave(ROLE);
  }

  answer(subject: Subject, answerer: Answerer): void {
    this.#answerers.set(subject, answerer);
  }

  /** Gives the first answer, or undefined once every replica has passed or the time is up. */
  ask(subject: Subject, details: string[], limitMs: number): Promise<string | undefined> {
    const silent = new Set([this.engine.bus.self, ...this.engine.roster.members(ROLE)]);
    const serial = this.#serial++;
    return new Promise((resolve) => {
      const finish = (answer?: string): void => {
        clearTimeout(limit);
        this.#waiting.delete(serial);
        resolve(answer);
      };
      const limit = setTimeout(finish, limitMs).unref();
      this.#waiting.set(serial, (from, answer) => {
        silent.delete(from);
        if (answer !== undefined || silent.size === 0) finish(answer);
      });
      for (const replica of silent) this.#send(replica, { serial, subject, details });
    });
  }

  async #receive(received: QueryFrame, from: ReplicaId): Promise<void> {
    const { serial } = received;
    if (!('subject' in received)) return this.#waiting.get(serial)?.(from, received.answer);
    const answerer = this.#answerers.get(received.subject);
    const answer = await answerer?.(received.details).catch(() => undefined);
    this.#send(from, { serial, answer });
  }

  #send(to: ReplicaId, sent: QueryFrame): void {
    this.engine.bus.send(
      to,
      TOPICS.roomCommunity,
      Buffer.from(String.fromCharCode(FORMAT_VERSION) + JSON.stringify(sent)),
    );
  }
}
