import { Injectable } from '@nestjs/common';
import { ClusterSecret } from '@waystation/crypto';
import { Engine, EngineFullError } from '@waystation/engine';
import { Refusal } from '@waystation/observe';
import { PurgeTime } from '@waystation/storage';
import { type MailStatus, NO_SUCH_MESSAGE, type StaleGeneration, type TrackedUpload } from '@waystation/zax';
import type { Message } from './message-record.js';
import { type Caller, Messages } from './messages.js';

/** Lets a sender tell a message that was taken from one that was lost. */
@Injectable()
export class Tracking {
  readonly #purgeTime: PurgeTime;

  constructor(
    private readonly engine: Engine,
    private readonly messages: Messages,
    secret: ClusterSecret,
  ) {
    this.#purgeTime = new PurgeTime(engine, secret);
  }

  /** A copy that comes late, or from another of the sender's instances, leaves the first in its place. */
  async upload(
    caller: Caller,
    to: string,
    message: Message,
    expected: unknown,
  ): Promise<TrackedUpload | StaleGeneration> {
    // Read first: a generation that is too old only makes the sender repeat itself.
    const { generation } = this.engine;
    // Mail may have been lost, which its sender will want to put ahead of this.
    if (expected !== undefined && expected !== generation) return { generation };
    // A repeat is refused by its first copy. If that is taken before it is looked up, the refusal says nothing.
    return this.#storeOrFind(caller, to, message, generation).catch((error: unknown) => {
      if (!(error instanceof Refusal)) throw error;
      return this.#storeOrFind(caller, to, message, generation);
    });
  }

  async #storeOrFind(
    caller: Caller,
    to: string,
    message: Message,
    generation: string,
  ): Promise<TrackedUpload> {
    const now = this.engine.storeTimeMs() / 1000;
    try {
      const token = await this.messages.store(caller, to, message, { keepsEarlier: true, generation });
      return { token, generation, time: now, expiresAt: now + this.messages.lifeMsOf(message) / 1000 };
    } catch (error) {
      if (!(error instanceof Refusal || error instanceof EngineFullError)) throw error;
      const token = this.messages.tokenFor(caller.hpk, to, message.id);
      const secondsLeft = await this.messages.secondsLeft(caller.hpk, token);
      if (secondsLeft === NO_SUCH_MESSAGE) throw error;
      // The seconds are rounded up.
      return { token, generation, time: now, expiresAt: now + secondsLeft - 1 };
    }
  }

  /** Looks the messages up, and gives a function that waits to see that the generation held throughout. */
  async status(hpk: Buffer, tokens: string[]): Promise<() => Promise<MailStatus>> {
    const { generation } = this.engine;
    const secondsLeft = await Promise.all(tokens.map((token) => this.messages.secondsLeft(hpk, token)));
    const time = this.engine.storeTimeMs() / 1000;
    // Read last, since a purge records its time before it removes anything.
    const purgedAtMs = await this.#purgeTime.readMs();
    const purgedAt = purgedAtMs && purgedAtMs / 1000;
    const allWait = secondsLeft.length > 0 && !secondsLeft.includes(NO_SUCH_MESSAGE);
    return async () => {
      const isSameGeneration = allWait || generation === (await this.engine.currentGeneration());
      // What was found may have been lost since, and must not pass for mail of the new generation.
      return isSameGeneration
        ? { generation, time, secondsLeft, purgedAt }
        : (await this.status(hpk, tokens))();
    };
  }
}
