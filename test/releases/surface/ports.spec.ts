import { writeFileSync } from 'node:fs';
import { makeCertificate } from '../../support/certificate';
import { temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { eventually } from '../../support/wait';
import { CURRENT, RELEASES } from '../releases';
import { expectFactsKept, jsonFacts, metricFacts, parseJsonLines, responseFacts } from './facts';
import { httpPortsOf, startFullRelay } from './full-relay';
import { accessFacts, pubFacts, roomFacts, statusFacts, telehashHttpFacts } from './http-replies';
import { findRoutes, routeFacts } from './routes';
import { ZAX_SETTINGS, zaxCommandFacts, zaxRefusalFacts } from './zax-replies';

const scrape = async ({ adminUrl }) => (await fetch(`${adminUrl}/metrics`)).text();

/** Messages are prose, so lines are told apart by level alone. */
function logFacts({ child }) {
  const jsonLines = child.stderr.match(/^\{.*\n/gm) ?? [];
  return parseJsonLines(jsonLines.join('')).flatMap((line) => jsonFacts(`a log line at ${line.level}`, line));
}

describe.each(RELEASES)('release $name', (release) => {
  /** Each is a relay of the release, then today's. */
  let relays;
  /** Found once, since that takes thousands of requests. */
  let routes;
  const startBoth = async (start) => {
    relays = await Promise.all([release, CURRENT].map(start));
  };
  const expectKept = async (observe) => {
    const [released, current] = await Promise.all(relays.map((relay) => observe(relay)));
    expectFactsKept(released, current);
    return released;
  };

  describe.each(['the embedded engine', 'Redis'])('on %s', (engine) => {
    beforeAll(() =>
      startBoth(async (build) => {
        const redis = engine === 'Redis' ? await TestRedis.start() : undefined;
        const relay = await startFullRelay(build, { ...ZAX_SETTINGS, redis: redis?.url });
        return Object.assign(relay, { redis });
      }),
    );

    test('every metric, label, bucket and drop reason is still exported from the start', async () => {
      const released = await expectKept(async (relay) => metricFacts(await scrape(relay)));
      expect(released).toContainEqual(
        expect.stringMatching(/^waystation_drops_total\{reason=".*",role=".*"\}/),
      );
      expect(released).toContainEqual(expect.stringMatching(/_bucket\{le=/));
    });

    test('the status data keeps its fields', () => expectKept(statusFacts));

    test('every route of every port still gives the same kind of answer', async () => {
      const origins = httpPortsOf(relays[0]);
      routes ??= await findRoutes(release, origins);
      expect([...new Set(routes.map(({ port }) => port))]).toEqual(Object.keys(origins));
      // The status data changes as time passes, and has its own test.
      const isSteady = (fact) => !/^GET \/status\.json .*: \./.test(fact);
      await expectKept(async (relay) => (await routeFacts(routes, httpPortsOf(relay))).filter(isSteady));
    });

    test('access actions keep their replies', () => expectKept(accessFacts));
    test("the room's actions and pages keep their replies", () =>
      expectKept((relay) => roomFacts(relay, release)));
    test("the pub's actions keep their replies", () => expectKept(pubFacts));
    test('WebFinger and socket.io keep their replies', () => expectKept(telehashHttpFacts));
    test('Zax refusals keep their status and reason', () =>
      expectKept(({ zaxUrl }) => zaxRefusalFacts(zaxUrl)));

    test('every Zax command keeps its reply', async () => {
      await expectKept(({ zaxUrl }) => zaxCommandFacts(zaxUrl));
      const counts = (await scrape(relays[0])).match(/^waystation_zax_commands_total.*/gm);
      const neverSent = counts.filter((line) => line.endsWith(' 0'));
      expect(neverSent).toEqual([]);
    });

    if (engine === 'Redis') {
      test('/readyz keeps its fields while Redis is down', () =>
        expectKept(async (relay) => {
          await relay.redis.kill();
          await eventually(async () => (await relay.readiness()).status !== 200);
          const facts = await responseFacts('GET /readyz without Redis', await relay.readiness());
          await relay.redis.restart();
          await eventually(async () => (await relay.readiness()).status === 200);
          return facts;
        }));
    }

    test('log lines keep their fields, from start to stop', () =>
      expectKept(async (relay) => {
        const exitCode = await relay.child.stop();
        // Whether a short outage is warned of depends on timing. The TLS tests cause a warning for certain.
        const ofInfoLines = logFacts(relay).filter((fact) => fact.startsWith('a log line at info'));
        expect(ofInfoLines).not.toEqual([]);
        return [`SIGTERM ends the relay with ${exitCode}`, ...ofInfoLines];
      }));
  });

  describe('with TLS', () => {
    beforeAll(() =>
      startBoth(async (build) => {
        const certificateFolder = temporaryFolder();
        const { settings } = await makeCertificate(certificateFolder);
        const relay = await startFullRelay(build, settings);
        return Object.assign(relay, { certificateFolder, ...settings });
      }),
    );

    test('every metric is still exported', () =>
      expectKept(async (relay) => metricFacts(await scrape(relay))));

    test('the well-known document keeps its fields', () =>
      expectKept(({ document }) => jsonFacts('the well-known document', document)));

    test('the log lines of a failed and a successful reload keep their fields', () =>
      expectKept(async (relay) => {
        writeFileSync(relay.tlsCert, 'not a certificate');
        await eventually(async () => (await relay.metric('tls_reload_failed')) === 1);
        await makeCertificate(relay.certificateFolder);
        await eventually(async () => (await relay.metric('tls_reload_failed')) === 0);
        await relay.child.stop();
        return logFacts(relay);
      }));
  });
});
