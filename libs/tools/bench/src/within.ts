/** Gives nothing if `work` takes longer. */
export function within<T>(ms: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, Math.max(0, ms), undefined);
    work.finally(() => clearTimeout(timer)).then(resolve, reject);
  });
}
