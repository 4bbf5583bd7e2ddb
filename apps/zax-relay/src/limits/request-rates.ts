import { Inject, Injectable } from '@nestjs/common';
import { type RateLimiter, WorkerGroup } from '@waystation/net';
import { SETTINGS } from '@waystation/settings';
import { refuse } from '../refusals.js';
import type { ZaxSettings } from '../settings.js';

/** How many bytes count as one more request, since moving them costs the relay about as much. */
const BYTES_PER_REQUEST = 32 * 1024;
/** How many look-ups in one command count as one more request. */
const LOOKUPS_PER_REQUEST = 4;
const BURST_SECONDS = 10;

interface Payer {
  readonly hpk: Buffer;
  readonly address: string;
}

/** This replica's limits on requests and bandwidth, for each hpk and for each address. */
@Injectable()
export class RequestRates {
  readonly #hpks: RateLimiter;
  readonly #addresses: RateLimiter;

  constructor(@Inject(SETTINGS) settings: ZaxSettings, workers: WorkerGroup) {
    const limiter = (name: string, perSecond: number): RateLimiter =>
      workers.rateLimiter(
        name,
        settings.rateLimits ? { perSecond, burst: perSecond * BURST_SECONDS } : undefined,
      );
    this.#hpks = limiter('zax hpks', settings.zaxCommandsPerSecond);
    this.#addresses = limiter('zax addresses', settings.zaxAddressRequestsPerSecond);
  }

  admitAddress(address: string, bytes: number): void {
    const waitMs = this.#addresses.take(address, 1 + bytes / BYTES_PER_REQUEST);
    if (waitMs > 0) refuse('rate_limited', waitMs);
  }

  chargeAddress(address: string, bytes: number): void {
    this.#addresses.charge(address, bytes / BYTES_PER_REQUEST);
  }

  /**
   * Runs `record` within the hpk's rate. If it fails the hpk pays nothing, since anyone can send a replay.
   * A batch counts as one request for each of its `messages`.
   */
  admitCommand(
    { hpk, address }: Payer,
    messages: number,
    bytes: number,
    record: () => Promise<void>,
  ): Promise<void> {
    const subject = hpk.toString('latin1');
    const cost = messages + bytes / BYTES_PER_REQUEST;
    const waitMs = this.#hpks.take(subject, cost);
    if (waitMs > 0) refuse('rate_limited', waitMs);
    if (messages > 1) this.#addresses.charge(address, messages - 1);
    const refund = (error: unknown): never => {
      this.#hpks.charge(subject, -cost);
      throw error;
    };
    try {
      return record().catch(refund);
    } catch (error) {
      return refund(error);
    }
  }

  chargeLookups({ hpk, address }: Payer, count: number): void {
    this.#hpks.charge(hpk.toString('latin1'), count / LOOKUPS_PER_REQUEST);
    this.#addresses.charge(address, count / LOOKUPS_PER_REQUEST);
  }

  chargeHpk(hpk: Buffer, bytes: number): void {
    this.#hpks.charge(hpk.toString('latin1'), bytes / BYTES_PER_REQUEST);
  }
}
