const STARTED_AT_MS = performance.timeOrigin;

/** The clock for waits. It starts as Unix time, so zero is long ago, and it ignores steps of the wall clock. */
export const monotonicMs = (): number => Math.floor(STARTED_AT_MS + performance.now());
