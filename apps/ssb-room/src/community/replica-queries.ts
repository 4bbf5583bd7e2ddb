import { Injectable } from '@nestjs/common';
import { Engine, type ReplicaId, TOPICS } from '@waystation/engine';
import { remainingJson, versioned } from '@waystation/engine/codec';
import { z } from 'zod';

const ROLE = 'ssb-community';

/** A query, or the answer to the query with the same serial number. */
const queryOrAnswer = z.union([
  z.object({ serial: z.number(), subject: z.string(), details: z.array(z.string()) }),
  z.object({ serial: z.number(), answer: z.string().optional() }),
]);
type QueryFrame = z.infer<typeof queryOrAnswer>;

const QUERY_FRAME = versioned(
  1,
  remainingJson((value) => queryOrAnswer.safeParse(value).data),
);

/** `changed` has a replica read the members again, and `solve` has it ask an app to sign a challenge. */
type QuerySubject = 'changed' | 'solve';
type QueryHandler = (details: string[]) => Promise<string | undefined>;

/** Questions that one replica of the room puts to all of them, itself included. */
@Injectable()
export class ReplicaQueries {
  readonly #handlers = new Map<string, QueryHandler>();
  readonly #waiting = new Map<number, (from: ReplicaId, answer: string | undefined) => void>();
  #serial = 0;

  constructor(private readonly engine: Engine) {
    engine.bus.handle(TOPICS.roomCommunity, (message, from) => {
      const frame = QUERY_FRAME.decode(message);
      if (frame) void this.#receive(frame, from);
    });
  }

  join(): Promise<void> {
    return this.engine.roster.join(ROLE);
  }

  leave(): Promise<void> {
    return this.engine.roster.leave(ROLE);
  }

  answer(subject: QuerySubject, handler: QueryHandler): void {
    this.#handlers.set(subject, handler);
  }

  /** Gives the first answer, or undefined once every replica has replied without one, or the time is up. */
  ask(subject: QuerySubject, details: string[], limitMs: number): Promise<string | undefined> {
    const pending = new Set([this.engine.bus.self, ...this.engine.roster.members(ROLE)]);
    const serial = this.#serial;
    this.#serial++;
    return new Promise((resolve) => {
      const finish = (answer?: string): void => {
        clearTimeout(limit);
        this.#waiting.delete(serial);
        resolve(answer);
      };
      const limit = setTimeout(finish, limitMs).unref();
      this.#waiting.set(serial, (from, answer) => {
        pending.delete(from);
        if (answer !== undefined || pending.size === 0) finish(answer);
      });
      for (const replica of pending) this.#send(replica, { serial, subject, details });
    });
  }

  async #receive(received: QueryFrame, from: ReplicaId): Promise<void> {
    const { serial } = received;
    if (!('subject' in received)) return this.#waiting.get(serial)?.(from, received.answer);
    const handler = this.#handlers.get(received.subject);
    const answer = await handler?.(received.details).catch(() => undefined);
    this.#send(from, { serial, answer });
  }

  #send(to: ReplicaId, sent: QueryFrame): void {
    this.engine.bus.send(to, TOPICS.roomCommunity, QUERY_FRAME.encode(sent));
  }
}
