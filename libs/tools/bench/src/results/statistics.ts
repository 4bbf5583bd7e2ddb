const MIN_SAMPLES_FOR_GROWTH = 40;

export const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

export const per = (amount: number | null, count: number | null): number | null =>
  amount && count ? amount / count : null;

export function median(values: readonly (number | null)[]): number | null {
  const sorted = values.filter((value) => value !== null).sort((a, b) => a - b);
  const middle = sorted.slice((sorted.length - 1) >> 1, (sorted.length >> 1) + 1);
  return middle.length > 0 ? sum(middle) / middle.length : null;
}

/** The first quarter is left out, because heaps and caches grow to their working size in it. */
export function growthOf(values: readonly number[]): number | null {
  if (values.length < MIN_SAMPLES_FOR_GROWTH) return null;
  const quarter = values.length >> 2;
  return (median(values.slice(-quarter)) ?? 0) - (median(values.slice(quarter, 2 * quarter)) ?? 0);
}
