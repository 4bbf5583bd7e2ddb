import { escapeHtml } from '@waystation/pages';
import { figure } from './figures.js';

const WIDTH = 480;
const HEIGHT = 220;
const LEFT = 56;
const RIGHT = 20;
const TOP = 10;
const BOTTOM = 26;
const COLOURS = ['#2b7bd6', '#d9730d', '#2a9d6f', '#c2479b', '#8467d7', '#8a8f2a'];
const MAX_DOTS = 60;

export interface ChartSeries {
  readonly name: string;
  readonly values: readonly (number | null)[];
}

/** Round numbers from zero to at least `most`. */
function ticksTo(most: number): number[] {
  const rough = (most || 1) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  return Array.from({ length: Math.ceil((most || 1) / step) + 1 }, (_, i) => i * step);
}

/** A line chart in SVG, over `seconds`. */
export function chart(title: string, seconds: readonly number[], lines: readonly ChartSeries[]): string {
  const end = seconds.at(-1) ?? 1;
  const levels = ticksTo(
    Math.max(0, ...lines.map(({ values }) => Math.max(...values.map((value) => value ?? 0)))),
  );
  const x = (at: number): string => (LEFT + (at / end) * (WIDTH - LEFT - RIGHT)).toFixed(1);
  const y = (value: number): string =>
    (HEIGHT - BOTTOM - (value / (levels.at(-1) ?? 1)) * (HEIGHT - TOP - BOTTOM)).toFixed(1);
  const colour = (index: number): string => COLOURS[index % COLOURS.length] ?? '';

  const grid = levels.map(
    (level) =>
      `<path class="grid" d="M${LEFT} ${y(level)}H${WIDTH - RIGHT}"/>` +
      `<text x="${LEFT - 6}" y="${y(level)}" dy="4" text-anchor="end">${figure(level)}</text>`,
  );
  const times = ticksTo(end)
    .filter((at) => at <= end)
    .map((at) => `<text x="${x(at)}" y="${HEIGHT - 6}" text-anchor="middle">${figure(at, 's')}</text>`);
  const curves = lines.map(({ values }, index) => {
    const points = values.flatMap((value, i) => (value === null ? [] : `${x(seconds[i] ?? 0)},${y(value)}`));
    const dots = points.length > MAX_DOTS ? '' : points.map((point) => `M${point}h0`).join('');
    return `<g stroke="${colour(index)}"><polyline points="${points.join(' ')}"/><path class="dots" d="${dots}"/></g>`;
  });
  const legend = lines.map(
    ({ name }, i) => `<span><b style="color:${colour(i)}">●</b> ${escapeHtml(name)}</span>`,
  );
  return `<figure><h2>${escapeHtml(title)}</h2>
<svg viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" aria-label="${escapeHtml(title)}">${[...grid, ...times, ...curves].join('')}</svg>
<figcaption>${legend.join(' ')}</figcaption></figure>`;
}
