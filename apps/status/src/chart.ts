import type { ChartView, Unit } from '@waystation/host/status-view';
import { element } from '@waystation/pages/element';
import { shape } from './dom.js';
import { duration, format } from './format.js';

/** The side of the square that charts are drawn in. The style sheet stretches it. */
const SIDE = 100;
const SPANS_MS = [1, 2, 5, 10, 15].map((minutes) => minutes * 60_000);

/** A round number for the top of the scale. */
function ceilingFor(highest: number, unit: Unit): number {
  if (unit === 'share' || (unit !== 'seconds' && highest < 1) || highest === 0) return 1;
  if (unit.startsWith('bytes')) return 2 ** Math.ceil(Math.log2(highest));
  const decade = 10 ** Math.floor(Math.log10(highest));
  return decade * ([1, 2, 5].find((step) => step * decade > highest) ?? 10);
}

export function chart({ title, unit, lines }: ChartView, timesMs: readonly number[]): HTMLElement {
  const endMs = timesMs.at(-1) ?? 0;
  const coveredMs = endMs - (timesMs[0] ?? 0);
  const spanMs = SPANS_MS.find((span) => span >= coveredMs) ?? coveredMs;
  const ceiling = ceilingFor(Math.max(0, ...lines.flatMap(({ values }) => values.map(Number))), unit);

  const paths = lines.map(({ values }, line) => {
    const steps = values.map((value, i) => {
      if (value === null) return '';
      const x = SIDE * (1 - (endMs - (timesMs[i] ?? 0)) / spanMs);
      const point = `${x.toFixed(2)} ${(SIDE * (1 - Math.min(1, value / ceiling))).toFixed(2)}`;
      // A short first step makes a lone reading show.
      return typeof values[i - 1] === 'number' ? `L${point}` : `M${point}h-1`;
    });
    return shape('path', { class: `line line-${line}`, d: steps.join('') });
  });
  const legend = lines.map(({ label, values }, line) =>
    element(`li.line-${line}`, element('strong', format(values.at(-1), unit)), ` ${label}`),
  );
  const span = duration(spanMs / 1000);
  return element(
    'figure.card',
    element('figcaption', title),
    element('ul.legend', ...legend),
    element('p.axis', format(ceiling, unit)),
    shape(
      'svg',
      {
        viewBox: `0 0 ${SIDE} ${SIDE}`,
        preserveAspectRatio: 'none',
        role: 'img',
        'aria-label': `${title}, last ${span}`,
      },
      shape('path', { class: 'grid', d: [0, SIDE / 2, SIDE].map((y) => `M0 ${y}H${SIDE}`).join('') }),
      ...paths.reverse(),
    ),
    element('p.axis', element('span', `${span} ago`), element('span', 'now')),
  );
}
