const UNITS = ['KiB', 'MiB', 'GiB', 'TiB'];

/** A number of bytes for an operator to read, in a form that a size setting takes. */
export function sizeText(bytes: number): string {
  const power = Math.min(UNITS.length, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))}${UNITS[power - 1] ?? 'B'}`;
}
