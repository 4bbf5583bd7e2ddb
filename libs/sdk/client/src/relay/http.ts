// One relay's HTTP, and what its answers teach: its clock, and when to come back.
import { INFO_PATH, LINE_END, NONCE_BYTES, stampNonce } from '@waystation/zax/portable';
import { ClientError, messageOf } from '../error.js';
import type { Random } from '../keys/keys.js';
import { childOf, elapsedMs, sleep, throwIfAborted } from '../waiting.js';

/** A request waits this long for its answer, beyond a few round trips. Each time-out doubles it, up to the longest. */
const TIMEOUT_MS = { first: 2000, roundTrips: 4, longest: 15_000 };
/** A body of this size can hold up other requests on a slow link. */
const LARGE_BODY_BYTES = 16 * 1024;
/** A request is given time for its size, on a link of 10 kB/s. */
const BYTES_PER_MS = 10;
/** A clock error below this is left alone, since a `Date` header is too coarse to improve on it. */
const CLOCK_TOLERANCE_MS = 10_000;
/** The size that is assumed of a reply which states none. */
const UNKNOWN_LENGTH_BYTES = 1e6;
/** As many as a browser keeps to one host. */
const IDLE_CONNECTIONS = 6;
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
  answeredAt = -Infinity;
  /** Told when a request has had no answer, which is the first sign that the network has changed. */
  onTimeout?: () => void;
  #retryAt = 0;
  #timedOutAt = -Infinity;
  #roundTripMs = 0;
  /** Time-outs in a row for each kind of request, so that quick answers to others do not cut a slow one short. */
  readonly #timeouts = new Map<string, number>();
  #largeBodies = 0;
  readonly #requests = new Set<AbortController>();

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
    while (elapsedMs() < this.#retryAt) await sleep(this.#retryAt - elapsedMs(), signal);
  }

  get isMovingLargeBody(): boolean {
    return this.#largeBodies > 0;
  }

  /** Fails every request under way, as a time-out would. */
  abandonRequests(): void {
    this.#timeouts.clear();
    for (const request of this.#requests) request.abort();
  }

  #remainingWaitMs(timeouts: number): number {
    if (this.#largeBodies > 0) return TIMEOUT_MS.longest;
    const firstMs = TIMEOUT_MS.first + TIMEOUT_MS.roundTrips * this.#roundTripMs;
    return Math.min(TIMEOUT_MS.longest, firstMs * 2 ** timeouts);
  }

  /** Ties up the idle connections that a change of network may have left dead, so that the next request makes a new one. */
  flushConnections(signal: AbortSignal): void {
    for (let i = 0; i < IDLE_CONNECTIONS; i++) {
      const probe = childOf(signal);
      const limit = sleep(TIMEOUT_MS.first, probe.signal);
      const answer = fetch(this.url + INFO_PATH, { signal: probe.signal }).then((response) =>
        response.text(),
      );
      const end = (): void => probe.abort();
      Promise.race([limit, answer]).then(end, end);
    }
  }

  /** A GET without `lines`. Text bodies need no preflight, which stock Zax would refuse. */
  async request(
    path: string,
    lines: string[] | undefined,
    signal: AbortSignal,
    { extraMs = 0, kind = path } = {},
  ): Promise<string> {
    const body = lines?.join(LINE_END);
    const request = childOf(signal);
    let isLarge = (body?.length ?? 0) > LARGE_BODY_BYTES;
    const startedAt = elapsedMs();
    const timeoutsBefore = this.#timeouts.get(kind) ?? 0;
    const timeOut = (): void => {
      const isFirst = timeoutsBefore === 0 && elapsedMs() - this.#timedOutAt > TIMEOUT_MS.longest;
      this.#timedOutAt = elapsedMs();
      this.#timeouts.set(kind, timeoutsBefore + 1);
      request.abort();
      if (isFirst) this.onTimeout?.();
    };
    this.#requests.add(request);
    if (isLarge) this.#largeBodies++;
    let timer = setTimeout(
      timeOut,
      this.#remainingWaitMs(timeoutsBefore) + extraMs + (body?.length ?? 0) / BYTES_PER_MS,
    );
    try {
      const method = lines ? 'POST' : 'GET';
      const response = await fetch(this.url + path, { method, body, signal: request.signal });
      const { headers, status } = response;
      this.learnClock(Date.parse(headers.get('date') ?? ''));
      this.#timeouts.delete(kind);
      if (extraMs === 0 && !isLarge) this.#noteRoundTrip(elapsedMs() - startedAt);
      clearTimeout(timer);
      const length = Number(headers.get('content-length')) || UNKNOWN_LENGTH_BYTES;
      if (!isLarge && Number(headers.get('content-length')) > LARGE_BODY_BYTES) {
        isLarge = true;
        this.#largeBodies++;
      }
      timer = setTimeout(timeOut, TIMEOUT_MS.longest + length / BYTES_PER_MS);
      const text = await response.text();
      if (status === 200) {
        this.answeredAt = elapsedMs();
        return text;
      }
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
      request.abort();
      this.#requests.delete(request);
      if (isLarge) this.#largeBodies--;
    }
  }

  /** It follows a slow answer at once, and fast ones by halves. */
  #noteRoundTrip(ms: number): void {
    this.#roundTripMs = Math.max(ms, (this.#roundTripMs + ms) / 2);
  }

  #noteRetryAfter(retryAfter: string | null): void {
    if (!retryAfter) return;
    const ms = Number(retryAfter) * 1000 || Date.parse(retryAfter) - Date.now() - this.offsetMs;
    if (ms > 0) this.#retryAt = elapsedMs() + Math.min(ms, MAX_RETRY_AFTER_MS);
  }
}
