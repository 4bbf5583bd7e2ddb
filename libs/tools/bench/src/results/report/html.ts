import { escapeHtml } from '@waystation/pages';
import type { BenchResult, Sample } from '../result.js';
import { type ChartSeries, chart } from './chart.js';
import { MIB, conditionsOf, figuresOf, serverTable, warningsOf } from './figures.js';

const STYLE = `
:root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif; }
body { max-width: 64rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1, h2, dd, figure { margin: 0; }
h2 { font-size: 1rem; }
dl { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(13rem, 45%), 1fr)); gap: .6rem; }
dl div, figure { border: 1px solid #8884; border-radius: 8px; padding: .6rem .8rem; }
dt, th, .conditions, svg text { opacity: .7; }
dd { font-size: 1.15rem; font-weight: 600; }
table { border-collapse: collapse; width: 100%; margin: 1.2rem 0; overflow-wrap: normal; }
th, td { text-align: right; padding: .3rem .5rem; border-bottom: 1px solid #8884; }
tr > :first-child { text-align: left; }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)); gap: .6rem; }
figcaption span { margin-right: .8rem; }
svg { fill: none; stroke-width: 2; stroke-linejoin: round; stroke-linecap: round; }
svg text { fill: currentColor; font-size: 12px; }
.grid { stroke: #8884; stroke-width: 1; }
.dots { stroke-width: 6; }
.passed, .warning, .failed { padding: .5rem .8rem; border-radius: 8px; }
.passed { background: #2a9d6f33; } .warning { background: #d9a00d33; } .failed { background: #d6332b33; }`;

const tagged = (tag: string, text: string): string => `<${tag}>${escapeHtml(text)}</${tag}>`;
const notes = (kind: string, texts: string[]): string =>
  texts.map((text) => `<p class="${kind}">${escapeHtml(text)}</p>`).join('');

function chartsOf({ series, servers }: BenchResult): string[] {
  const seconds = series.map((sample) => sample.seconds);
  const line = (name: string, pick: (sample: Sample) => number | null): ChartSeries => ({
    name,
    values: series.map(pick),
  });
  const charts = {
    'Operations a second': [
      line('verified', ({ rate }) => rate),
      line('errors', ({ errorRate }) => errorRate),
    ],
    'Latency, ms': [line('p50', ({ p50Ms }) => p50Ms), line('p99', ({ p99Ms }) => p99Ms)],
    'CPU, cores': servers.map(({ name }, i) => line(name, ({ cores }) => cores[i] ?? 0)),
    'Memory (RSS), MiB': servers.map(({ name }, i) => line(name, ({ rssBytes }) => (rssBytes[i] ?? 0) / MIB)),
  };
  return Object.entries(charts).flatMap(([title, lines]) =>
    lines.length > 0 ? chart(title, seconds, lines) : [],
  );
}

/** One file, with no script and nothing to fetch. */
export function htmlReport(result: BenchResult, failures: string[]): string {
  const title = `waystation bench ${result.scenario}`;
  const figures = figuresOf(result).map(
    ([label = '', value = '']) => tagged('dt', label) + tagged('dd', value),
  );
  const rows = serverTable(result).map((row, i) => row.map((cell) => tagged(i ? 'td' : 'th', cell)).join(''));
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
${tagged('title', title)}
<style>${STYLE}</style>
${tagged('h1', title)}
<p class="conditions">${conditionsOf(result).map(escapeHtml).join('<br>')}</p>
${failures.length > 0 ? notes('failed', failures) : notes('passed', ['Passed.'])}
${notes('warning', warningsOf(result))}
<dl>${figures.map((pair) => `<div>${pair}</div>`).join('')}</dl>
<table>${rows.map((row) => `<tr>${row}</tr>`).join('')}</table>
<div class="charts">${chartsOf(result).join('\n')}</div>
</html>
`;
}
