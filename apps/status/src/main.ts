// The status page. It draws whatever /status.json lists, and knows no role or metric by name.
import type { ReplicaView, StatusView } from '@waystation/host/status-view';
import { element } from '@waystation/pages/element';
import { chart } from './chart.js';
import { table } from './dom.js';
import { duration, format } from './format.js';

const POLL_MS = 1500;
const ANSWER_LIMIT_MS = 5000;

type Tone = 'good' | 'caution' | 'bad';

function toneOf({ status }: ReplicaView): Tone {
  if (status === 'ready') return 'good';
  return status === 'unready' || status === 'silent' ? 'bad' : 'caution';
}

function replicaRow(replica: ReplicaView): (Node | string)[] {
  const problems = replica.problems.map((problem) => element('p.note', problem));
  return [
    element('div', replica.name, replica.isSelf ? element('span.note', ' this one') : ''),
    element('div', element(`span.badge.${toneOf(replica)}`, replica.status), ...problems),
    element('div.roles', replica.roles.join(', ')),
    duration(replica.uptimeSeconds),
    format(replica.busyShare, 'share'),
    format(replica.memoryBytes, 'bytes'),
  ];
}

function section(title: string, note: string, content: Node): HTMLElement {
  return element('section', element('h2', title, element('span.note', ` ${note}`)), content);
}

function sections({ engine, replicas, charts, timesMs, drops, pools }: StatusView): HTMLElement[] {
  const dropRows = drops.map(({ role, reason, count }) => [role, reason, count.toLocaleString('en')]);
  const poolRows = pools.map(({ name, usedShare, heaviestShare }) => [
    name,
    format(usedShare, 'share'),
    format(heaviestShare, 'share'),
  ]);
  return [
    section(
      'Replicas',
      engine === 'redis' ? 'on Redis' : 'on the embedded engine',
      table(['Host/process', 'State', 'Roles', 'Up', 'Busy', 'Memory'], 3, replicas.map(replicaRow)),
    ),
    section(
      'Activity',
      'of the whole cluster',
      element('div.charts', ...charts.map((each) => chart(each, timesMs))),
    ),
    section(
      'Shared pools',
      'where each is fullest',
      table(['Pool', 'In use', 'Heaviest holder'], 2, poolRows),
    ),
    section(
      'Dropped or refused',
      'in the time charted',
      drops.length > 0 ? table(['Role', 'Reason', 'Count'], 1, dropRows) : element('p.card.note', 'Nothing.'),
    ),
  ];
}

function verdictOn({ replicas }: StatusView): [Tone, string] {
  const tones = replicas.map(toneOf);
  if (tones.length === 0) return ['caution', 'Starting'];
  const worst = (['bad', 'caution'] as const).find((tone) => tones.includes(tone)) ?? 'good';
  return [worst, `${tones.filter((tone) => tone === 'good').length} of ${tones.length} ready`];
}

function announce(tone: Tone, text: string): void {
  const verdict = document.getElementById('verdict');
  if (!verdict) return;
  verdict.className = `badge ${tone}`;
  // A screen reader speaks at every write.
  if (verdict.textContent !== text) verdict.textContent = text;
  document.title = `Waystation: ${text}`;
}

function draw(main: HTMLElement, view: StatusView): void {
  // Redrawing would undo a selection that is about to be copied, and a sideways scroll on a phone.
  if (getSelection()?.isCollapsed === false) return;
  const scrolls = [...main.querySelectorAll('.table')].map(({ scrollLeft }) => scrollLeft);
  main.replaceChildren(...sections(view));
  main.querySelectorAll('.table').forEach((each, i) => (each.scrollLeft = scrolls[i] ?? 0));
}

async function fetchView(): Promise<StatusView> {
  const response = await fetch('status.json', { signal: AbortSignal.timeout(ANSWER_LIMIT_MS) });
  if (!response.ok) throw new Error(`Status ${response.status}`);
  return (await response.json()) as StatusView;
}

async function refresh(main: HTMLElement): Promise<void> {
  const view = await fetchView().catch(() => undefined);
  setTimeout(() => void refresh(main), POLL_MS);
  main.classList.toggle('stale', !view);
  if (!view) return announce('bad', 'No answer from this replica');
  announce(...verdictOn(view));
  draw(main, view);
}

const main = document.getElementById('main');
if (main) void refresh(main);
