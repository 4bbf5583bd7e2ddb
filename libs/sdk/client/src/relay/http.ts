// One relay's HTTP, and what its answers teach: its clock, and when to come back.
import { LINE_END, NONCE_BYTES, stampNonce } from '@waystation/zax/portable';
import { ClientError, messageOf } from '../error.js';
import type { Random } from '../keys/keys.js';
import { childOf, sleep, throwIfAborted } from '../waiting.js';

const TIMEOUT_MS = 15_000;
/** A request is given time for its size, on a link of 10 kB/s. */
const BYTES_PER_MS = 10;
/** A clock error below this is left alone, since a `Date` header is too coarse to improve on it. */
const CLOCK_TOLERANCE_MS = 10_000;
/** The size that is assumed of a reply which states none. */
const UNKNOWN_LENGTH_BYTES = 1e6;
const MAX_RETRY_AFTER_MS = 3_600_000;

/** An answer other than 200. */
export class HttpStatusError extends ClientError {
  constructor(
    url: string,
    readonly status: number,
    readonly reason: string | null,
  ) {
    const transient = status >= 500 || status === 408 || status === 429;
    const full = reason === 'mailbox-full' ? reason : 'relay-full';
    super(
      status === 507 ? full : transient ? 'unreachable' : 'refused',
      `${url} answered ${status}${reason ? ` (${reason})` : ''}.`,
    );
  }
}

export class HttpTimeout extends ClientError {
  constructor(url: string) {
    super('unreachable', `Cannot reach ${url}: timed out`);
  }
}

export class RelayHttp {
  /** The relay's clock minus ours. */
  offsetMs = 0;
  /** False where a browser hides the `Date` header. */
  seesClock = false;
  #retryAt = 0;

  constructor(
    readonly url: string,
    private readonly random: Random,
  ) {}

  nonce(): Uint8Array {
    return stampNonce(this.random(NONCE_BYTES), Date.now() + this.offsetMs);
  }

  learnClock(relayMs: number): void {
    if (!Number.isFinite(relayMs)) return;
    this.seesClock = true;
    if (Math.abs(relayMs - Date.now() - this.offsetMs) > CLOCK_TOLERANCE_MS) {
      this.offsetMs = relayMs - Date.now();
    }
  }

  /** Waits out any `Retry-After`. Nonces are made after this, so that they are fresh. */
  async waitForRetryAfter(signal: AbortSignal): Promise<void> {
    while (Date.now() < this.#retryAt) await sleep(this.#retryAt - Date.now(), signal);
  }

  /** A GET without `lines`. Text bodies need no preflight, which stock Zax would refuse. */
  async request(
    path: string,
    lines: string[] | undefined,
    signal: AbortSignal,
    extraMs = 0,
  ): Promise<string> {
    const body = lines?.join(LINE_END);
    const request = childOf(signal);
    const abort = (): void => request.abort();
    let timer = setTimeout(abort, TIMEOUT_MS + extraMs + (body?.length ?? 0) / BYTES_PER_MS);
    try {
      const method = lines ? 'POST' : 'GET';
      const response = await fetch(this.url + path, { method, body, signal: request.signal });
      const { headers, status } = response;
      this.learnClock(Date.parse(headers.get('date') ?? ''));
      clearTimeout(timer);
      timer = setTimeout(
        abort,
        TIMEOUT_MS + (Number(headers.get('content-length')) || UNKNOWN_LENGTH_BYTES) / BYTES_PER_MS,
      );
      const text = await response.text();
      if (status === 200) return text;
      this.#noteRetryAfter(headers.get('retry-after'));
      throw new HttpStatusError(this.url, status, headers.get('x-relay-reason'));
    } catch (error) {
      throwIfAborted(signal);
      if (error instanceof HttpStatusError) throw error;
      if (request.signal.aborted) throw new HttpTimeout(this.url);
      const why = messageOf((error as Error).cause ?? error);
      throw new ClientError('unreachable', `Cannot reach ${this.url}: ${why}`);
    } finally {
      clearTimeout(timer);
      abort();
    }
  }

  #noteRetryAfter(retryAfter: string | null): void {
    if (!retryAfter) return;
    const ms = Number(retryAfter) * 1000 || Date.parse(retryAfter) - Date.now() - this.offsetMs;
    if (ms > 0) this.#retryAt = Date.now() + Math.min(ms, MAX_RETRY_AFTER_MS);
  }
}
