import { Metrics } from '@waystation/observe';
import fc from 'fast-check';
import { reportMessage } from './report.js';
import { Sampler } from './sampler.js';
import { StatusHistory } from './status-history.js';

const report = (more = {}) => ({
  name: 'a',
  roles: ['router'],
  status: 'ready',
  problems: [],
  uptimeSeconds: 1,
  readings: {},
  drops: {},
  ...more,
});
const valuesOf = (view, label) =>
  view.charts.flatMap(({ lines }) => lines).find((line) => line.label === label)?.values;

test('totals become rates, means and counts since the last sample', async () => {
  const metrics = new Metrics();
  const bytes = metrics.counter('telehash_bridged_bytes_total', 'Bytes.');
  const seconds = metrics.secondsBy('zax_request_seconds', 'Time.', 'route', ['a', 'b']);
  const drops = metrics.drops('router', ['late', 'lost']);
  const sampler = new Sampler(metrics);
  bytes.count(1000);
  seconds.a.observe(9);
  drops.count('lost');
  expect(await sampler.sample(0)).toEqual({
    readings: { zax_request_seconds: 9 },
    drops: { 'router lost': 1 },
  });
  bytes.count(50);
  seconds.a.observe(0.1);
  seconds.b.observe(0.3);
  drops.count('late', 4);
  expect(await sampler.sample(2000)).toEqual({
    readings: { telehash_bridged_bytes_total: 25, zax_request_seconds: 0.2, drops_total: 2 },
    drops: { 'router late': 4 },
  });
});

test("replicas' own figures add up, and a figure that they share counts once", () => {
  const history = new StatusHistory('a');
  for (const id of ['a', 'b']) {
    history.receive(id, report({ readings: { telehash_links: 3, stored_bytes: 70 } }), 0);
  }
  history.record(0);
  expect(['links', 'stored', 'bits'].map((label) => valuesOf(history.view(0), label))).toEqual([
    [6],
    [70],
    undefined,
  ]);
});

test('a replica that falls silent leaves a gap, and is forgotten with its drops in time', () => {
  const history = new StatusHistory('a');
  history.receive('b', report({ readings: { telehash_links: 3 }, drops: { 'router late': 2 } }), 0);
  for (const atMs of [0, 3000, 20_000]) history.record(atMs);
  expect(valuesOf(history.view(20_000), 'links')).toEqual([3, 3, null]);
  expect(history.view(20_000)).toMatchObject({
    replicas: [{ status: 'silent' }],
    drops: [{ role: 'router', reason: 'late', count: 2 }],
  });
  history.record(3_600_000);
  expect(history.view(3_600_000)).toEqual({
    replicas: [],
    drops: [],
    pools: [],
    charts: [],
    timesMs: [3_600_000],
  });
});

test("a later release's roles and fields are accepted, and another version is not", () => {
  const later = report({ roles: ['new-role'] });
  expect(reportMessage.decode(reportMessage.encode({ ...later, extra: 1 }))).toEqual(later);
  expect(reportMessage.decode(reportMessage.encode(later).fill(2, 0, 1))).toBeUndefined();
});

test('what is not a report is refused without an error', () => {
  fc.assert(
    fc.property(
      fc.oneof(fc.string(), fc.json()),
      (text) => reportMessage.decode(Buffer.from(`\x01${text}`)) === undefined,
    ),
    { seed: 1 },
  );
});
