import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { LINES } from '@waystation/host';
import { parse } from 'yaml';
import { findLeaks, observe } from '../../support/blindness';
import { makeCertificate } from '../../support/certificate';
import { temporaryFolder } from '../../support/cleanup';
import { promtool } from '../../support/debian-tool';
import { TestRedis } from '../../support/redis';
import { ROOT, TestRelay, waystation } from '../../support/relay';
import { eventually } from '../../support/wait';
import { BareEndpoint, expectBridged, introduce } from '../../telehash/support';
import { RawClient, post } from '../../zax/raw-client';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const alerts = parse(read('deploy/prometheus/alerts.yml')).groups.flatMap(({ rules }) => rules);
const dashboard = JSON.parse(read('deploy/grafana/waystation.json'));
const queries = dashboard.panels.flatMap(({ targets = [] }) => targets.map(({ expr }) => expr));

const scrape = async (url) => (await fetch(`${url}/metrics`)).text();
const seriesIn = (text) => text.match(/^waystation_.*(?= \S+$)/gm).sort();
const matches = (text, pattern) => [...new Set([...text.matchAll(pattern)].map((match) => match[1]))].sort();

function expectAccepted(args, input = '') {
  const { status, stdout, stderr } = spawnSync(promtool(), args, { cwd: ROOT, input, encoding: 'utf8' });
  expect(status === 0 ? 'accepted' : stdout + stderr).toBe('accepted');
}

describe('the alert rules and the dashboard', () => {
  test('the rules pass their cases', () =>
    expectAccepted(['test', 'rules', 'deploy/prometheus/alerts.test.yml']));

  test('each alert has a case that fires, a case that does not, and a runbook entry', () => {
    const names = alerts.map(({ alert }) => alert).sort();
    const cases = parse(read('deploy/prometheus/alerts.test.yml')).tests.flatMap(
      (each) => each.alert_rule_test,
    );
    for (const fires of [true, false]) {
      const covered = cases
        .filter((each) => each.exp_alerts.length > 0 === fires)
        .map((each) => each.alertname);
      expect([...new Set(covered)].sort()).toEqual(names);
    }
    for (const { alert, annotations } of alerts) {
      expect(annotations.runbook_url).toMatch(`/runbook.md#${alert.toLowerCase()}`);
    }
    expect(matches(read('docs/runbook.md'), /^## (Waystation\w+)\n\n\w/gm)).toEqual(names);
  });

  test("the dashboard's queries keep to the chosen namespace", () =>
    expect(queries.filter((query) => !query.includes('namespace=~"$namespace"'))).toEqual([]));

  test("the dashboard's queries are valid PromQL", () => {
    const rules = queries.map((query, i) => ({
      record: `query:${i}`,
      expr: query.replaceAll('$__rate_interval', '1m'),
    }));
    const file = join(temporaryFolder(), 'queries.yml');
    writeFileSync(file, JSON.stringify({ groups: [{ name: 'dashboard', rules }] }));
    expectAccepted(['check', 'rules', file]);
  });
});

describe('all that a relay with every role, Redis and TLS exports, and the doctor', () => {
  let scrapes, series;
  beforeAll(async () => {
    const [redis, { settings }] = await Promise.all([TestRedis.start(), makeCertificate()]);
    const relay = await TestRelay.start({
      roles: 'all',
      redis: `redis://127.0.0.1:${redis.port}`,
      ...settings,
    });
    const doctor = waystation(['doctor', relay.adminUrl, '--metrics-port', '0'], {
      env: { ...process.env, NODE_EXTRA_CA_CERTS: settings.tlsCert },
    });
    const [, port] = await doctor.waitFor(/on port (\d+),/);
    const doctorUrl = `http://127.0.0.1:${port}`;
    await eventually(async () => /^waystation_doctor_up/m.test(await scrape(doctorUrl)), 120_000);
    scrapes = await Promise.all([relay.adminUrl, doctorUrl].map(scrape));
    series = seriesIn(scrapes.join('\n'));
  });

  test("passes promtool's lint", () => {
    for (const text of scrapes) expectAccepted(['check', 'metrics'], text);
  });

  test('includes every metric that the alerts and the dashboard name', () => {
    const text = [...alerts.map(({ expr }) => expr), ...queries, JSON.stringify(dashboard.templating)].join(
      '\n',
    );
    const named = matches(text, /(waystation_\w+)/g);
    const exported = series.map((each) => each.split('{')[0]);
    expect(named.length).toBeGreaterThan(20);
    // Only an embedded relay has that one.
    expect(named.filter((name) => !exported.includes(name))).toEqual(['waystation_mail_heap_ratio']);
  });

  test('includes every label value that an alert selects', () => {
    const selected = alerts.flatMap(({ expr }) =>
      [...expr.matchAll(/(waystation_\w+)\{(\w+)=~?"(.*?)"/g)].flatMap(([, name, label, values]) =>
        values.split('|').map((value) => new RegExp(`^${name}\\{.*${label}="${value}"`)),
      ),
    );
    expect(selected.length).toBeGreaterThan(5);
    expect(selected.filter((pattern) => !series.some((each) => pattern.test(each)))).toEqual([]);
  });

  const families = () => matches(scrapes.join('\n'), /^# TYPE waystation_(\w+)/gm);

  test('includes every metric that the status page charts', () => {
    expect(LINES.filter(({ metric }) => !families().includes(metric))).toEqual([]);
  });

  test('is what docs/monitoring.md lists', () => {
    const own = families().filter((name) => !/^(process|nodejs)_/.test(name));
    expect(matches(read('docs/monitoring.md'), /^\| `(\w+)[`{]/gm)).toEqual(own);
  });
});

test('clients move the metrics, but add no series and leave no identifier on the admin port', async () => {
  const redis = await TestRedis.start('--maxmemory', '100mb');
  const collect = await observe(redis);
  const relay = await TestRelay.start({ redis: `redis://127.0.0.1:${redis.port}` });
  const before = seriesIn(await scrape(relay.adminUrl));

  const [a, b] = await Promise.all([1, 2].map(() => BareEndpoint.link(relay.document.telehash)));
  await expectBridged(b, await introduce(a, b), a);
  await expectBridged(a, await introduce(b, a), b);
  a.tap.send(Buffer.from('junk'));
  const [alice, bob] = await Promise.all([1, 2].map(() => RawClient.login([relay.zaxUrl])));
  await alice.upload(bob, 'hello');
  await alice.send({ cmd: 'no such command' });
  await post(`${relay.zaxUrl}/no-such-route`, 'junk');
  const status = await eventually(async () => {
    const text = await (await fetch(`${relay.adminUrl}/status.json`)).text();
    return text.includes('no_route') && text;
  });

  expect(seriesIn(await scrape(relay.adminUrl))).toEqual(before);
  expect(await relay.metric('telehash_bridges')).toBe(2);
  expect(await relay.metric('redis_max_bytes')).toBe(100 * 1024 ** 2);
  expect(await relay.metric('redis_fullest_shard_ratio')).toBeLessThan(0.5);
  for (const name of [
    'telehash_handshakes_total',
    'telehash_received_packets_total',
    'redis_used_bytes',
    'redis_fullest_shard_ratio',
    'redis_round_trip_seconds_sum',
    'event_loop_busy_seconds_total',
  ]) {
    expect([name, (await relay.metric(name)) > 0]).toEqual([name, true]);
  }

  const seen = { ...(await collect([relay])), status: Buffer.from(status) };
  expect(findLeaks(seen, { hpk: Buffer.from(bob.hpk, 'base64'), key: alice.identity.publicKey })).toEqual([]);
  for (const text of [a.hashname, b.hashname, '127.0.0.1']) expect(status).not.toContain(text);
});

test("the admin port serves no file but the status page's own", async () => {
  const { adminUrl } = await TestRelay.start({ roles: 'zax-relay' });
  const statusOf = async (file) => (await fetch(`${adminUrl}/status/${file}`)).status;
  expect(await Promise.all(['main.js', 'absent.js', '..%2Fwaystation.js'].map(statusOf))).toEqual([
    200, 404, 404,
  ]);
});
