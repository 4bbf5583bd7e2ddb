import { Injectable } from '@nestjs/common';
import { Engine } from '@waystation/engine';
import { type Counter, Metrics } from '@waystation/observe';
import type { BatchVerdict, Fields, StaleGeneration, UploadedBatch } from '@waystation/zax';
import { ZaxDrops } from '../drops.js';
import { answerTo } from '../refusals.js';
import type { Message } from './message-record.js';
import { type Caller, Messages } from './messages.js';
import { Tracking } from './tracking.js';

const NOT_TRIED: BatchVerdict = { refused: 'not-tried' };
/** No further message is begun this close to the request's deadline, which would lose every verdict. */
const TIME_TO_ANSWER_MS = 700;

/** `uploadBatch`: several tracked uploads to one recipient, in order. */
@Injectable()
export class BatchUploads {
  readonly #stored: Counter;

  constructor(
    private readonly engine: Engine,
    private readonly messages: Messages,
    private readonly tracking: Tracking,
    private readonly drops: ZaxDrops,
    metrics: Metrics,
  ) {
    this.#stored = metrics.counter('zax_batched_messages_total', 'Messages that were accepted in batches.');
  }

  async upload(caller: Caller, fields: Fields<'uploadBatch'>): Promise<UploadedBatch | StaleGeneration> {
    const { generation } = this.engine;
    if (fields.generation !== undefined && fields.generation !== generation) return { generation };
    const time = this.engine.storeTimeMs() / 1000;
    const batch = fields.payloads.map(({ nonce, ctext }): Message => ({
      kind: 'message',
      id: nonce,
      data: ctext,
    }));
    const expiresAt = time + this.messages.lifeMsOf({ kind: 'message' }) / 1000;
    const tokens = await this.messages.storeTogether(caller, fields.to, batch, generation);
    const verdicts =
      tokens?.map((token) => ({ token, expiresAt })) ??
      (await this.#storeEach(caller, fields.to, batch, generation));
    this.#stored.count(verdicts.filter((verdict) => 'token' in verdict).length);
    return { generation, time, verdicts };
  }

  /** Stops at the first that is not stored, which the rest must not overtake. */
  async #storeEach(
    caller: Caller,
    to: string,
    batch: Message[],
    generation: string,
  ): Promise<BatchVerdict[]> {
    const verdicts: BatchVerdict[] = [];
    try {
      for (const message of batch) {
        if (performance.now() > (caller.deadlineMs ?? Infinity) - TIME_TO_ANSWER_MS) break;
        const answer = await this.tracking.upload(caller, to, message, generation);
        if (!('token' in answer)) break;
        verdicts.push({ token: answer.token, expiresAt: answer.expiresAt });
      }
    } catch (error) {
      verdicts.push({ refused: answerTo(this.drops.refusalFor(error)).relayReason ?? 'unavailable' });
    }
    return batch.map((_, i) => verdicts[i] ?? NOT_TRIED);
  }
}
