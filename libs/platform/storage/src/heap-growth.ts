import { getHeapStatistics, setFlagsFromString } from 'node:v8';

/** How far the heap may grow between two collections: by this part of it, or these bytes if that is more. */
const GROWTH = { leastPercent: 25, leastBytes: 48 * 1024 ** 2 };
const CHECK_INTERVAL_MS = 1000;

/** Left alone, V8 lets a heap grow to four times what is live, and embedded mail is most of what is live. */
export function limitHeapGrowth(): void {
  const adjust = (): void => {
    const percent = Math.max(
      GROWTH.leastPercent,
      (100 * GROWTH.leastBytes) / getHeapStatistics().used_heap_size,
    );
    setFlagsFromString(`--heap-growing-percent=${Math.round(percent)}`);
  };
  adjust();
  setInterval(adjust, CHECK_INTERVAL_MS).unref();
}
