import { Injectable } from '@nestjs/common';
import { EngineFullError, EngineUnavailableError } from '@waystation/engine';
import { Drops, Log, Metrics, Refusal } from '@waystation/observe';
import { ROLE } from './replicas.js';

const REASONS = [
  'malformed',
  'forged',
  'forked',
  'oversized',
  'out_of_order',
  'unwanted',
  'feed_full',
  'relay_full',
  'graph_full',
  'upload_backlog',
  'bad_invite',
  'already_followed',
  'not_publishing',
  'overloaded',
  'store_away',
  'fault',
] as const;
export type PubDropReason = (typeof REASONS)[number];

/** `message` must be fit for the peer to read. */
export function pubRefusal(reason: PubDropReason, message: string): Refusal<PubDropReason> {
  return new Refusal(reason, { message });
}

/** Counts the pub's failures, and turns its errors into refusals. */
@Injectable()
export class PubDrops extends Drops<PubDropReason> {
  constructor(metrics: Metrics, log: Log) {
    super(metrics, log, {
      role: ROLE,
      reasons: REASONS,
      refusalOf: storeRefusalOf,
      fault: { logMessage: 'The pub failed at a task.', refusal: pubRefusal('fault', 'The pub failed.') },
    });
  }

  /** The error handler for background work, which has no peer to tell. */
  readonly countError = (error: unknown): void => {
    this.refusalFor(error);
  };
}

function storeRefusalOf(error: unknown): Refusal<PubDropReason> | undefined {
  if (error instanceof EngineFullError) return pubRefusal('relay_full', 'The pub is full.');
  if (error instanceof EngineUnavailableError) return pubRefusal('store_away', "The pub's store is away.");
  return undefined;
}
