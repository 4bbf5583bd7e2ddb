import type { Unit } from '@waystation/host/status-view';

const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const rough = (value: number): string => compact.format(value < 10 ? Number(value.toFixed(1)) : value);

function bytes(value: number): string {
  const power = Math.min(BYTE_UNITS.length - 1, Math.floor(Math.log2(Math.max(1, value)) / 10));
  const scaled = value / 1024 ** power;
  return `${scaled < 100 ? compact.format(scaled) : Math.round(scaled)} ${BYTE_UNITS[power] ?? ''}`;
}

const FORMATS: Record<Unit, (value: number) => string> = {
  count: (value) => compact.format(value),
  'per second': (value) => `${rough(value)}/s`,
  bytes,
  'bytes per second': (value) => `${bytes(value)}/s`,
  seconds: (value) => (value < 1 ? `${compact.format(value * 1000)} ms` : `${compact.format(value)} s`),
  share: (value) => `${Math.round(value * 100)}%`,
};

export function format(value: number | null | undefined, unit: Unit): string {
  return typeof value === 'number' ? FORMATS[unit](value) : '–';
}

export function duration(seconds: number): string {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  return seconds < 2 * 86_400 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}
