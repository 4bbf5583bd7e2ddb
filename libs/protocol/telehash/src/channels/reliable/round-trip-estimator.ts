// The retransmission timer of RFC 6298, with bounds that suit an interactive link.
const FIRST_TIMEOUT_MS = 1000;
const MIN_MARGIN_MS = 20;
const MAX_TIMEOUT_MS = 5000;
/** The RFC's K, alpha and beta. */
const VARIATIONS_IN_MARGIN = 4;
const SMOOTHING_GAIN = 1 / 8;
const VARIATION_GAIN = 1 / 4;
const REORDER_ROUND_TRIPS = 1.25;

export class RoundTripEstimator {
  #smoothedMs: number | undefined;
  #variationMs = 0;
  #backoff = 1;

  get timeoutMs(): number {
    const marginMs = Math.max(MIN_MARGIN_MS, VARIATIONS_IN_MARGIN * this.#variationMs);
    const baseMs = this.#smoothedMs === undefined ? FIRST_TIMEOUT_MS : this.#smoothedMs + marginMs;
    return Math.min(MAX_TIMEOUT_MS, Math.ceil(baseMs * this.#backoff));
  }

  /** A missing packet that is younger than this may only have been overtaken (RFC 8985). */
  get reorderMs(): number {
    return REORDER_ROUND_TRIPS * (this.#smoothedMs ?? FIRST_TIMEOUT_MS);
  }

  get backedOff(): boolean {
    return this.#backoff > 1;
  }

  measure(sampleMs: number): void {
    const smoothedMs = this.#smoothedMs;
    if (smoothedMs === undefined) this.#variationMs = sampleMs / 2;
    else this.#variationMs += (Math.abs(smoothedMs - sampleMs) - this.#variationMs) * VARIATION_GAIN;
    this.#smoothedMs =
      smoothedMs === undefined ? sampleMs : smoothedMs + (sampleMs - smoothedMs) * SMOOTHING_GAIN;
  }

  backOff(): void {
    if (this.timeoutMs < MAX_TIMEOUT_MS) this.#backoff *= 2;
  }

  progressed(): void {
    this.#backoff = 1;
  }
}
