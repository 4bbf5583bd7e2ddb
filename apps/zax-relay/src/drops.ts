import { Injectable } from '@nestjs/common';
import { EngineFullError, EngineUnavailableError } from '@waystation/engine';
import { Drops, Log, Metrics } from '@waystation/observe';
import { REFUSALS, RETRY_SOON_MS, type RefusalReason, type ZaxRefusal, refusal } from './refusals.js';

/** Counts every Zax request that fails. */
@Injectable()
export class ZaxDrops extends Drops<RefusalReason> {
  constructor(metrics: Metrics, log: Log) {
    super(metrics, log, {
      role: 'zax-relay',
      reasons: Object.keys(REFUSALS) as RefusalReason[],
      refusalOf: refusalOfStoreError,
      fault: { logMessage: 'A Zax request failed.', refusal: refusal('fault') },
    });
  }
}

function refusalOfStoreError(error: unknown): ZaxRefusal | undefined {
  if (error instanceof EngineFullError) return refusal('relay_full');
  if (error instanceof EngineUnavailableError) return refusal('unavailable', RETRY_SOON_MS);
  return undefined;
}
