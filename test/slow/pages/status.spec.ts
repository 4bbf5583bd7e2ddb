import { TestBrowser } from '../../support/browser';
import { TestRedis } from '../../support/redis';
import { TestRelay, startReplicas } from '../../support/relay';
import { eventuallyPasses } from '../../support/wait';
import { BareEndpoint, expectBridged, introduce, untilConnected } from '../../telehash/support';
import { RawClient } from '../../zax/raw-client';

const DESKTOP = { viewport: { width: 1280, height: 900 }, deviceScaleFactor: 1, isMobile: false };

let browser;
beforeAll(async () => (browser = await TestBrowser.start()));

const shows = (locator, pattern) =>
  eventuallyPasses(async () => expect(await locator.innerText()).toMatch(pattern), 60_000);
const rowOf = (page, text) => page.getByRole('row').filter({ hasText: text });
const chartOf = (page, title) => page.getByRole('figure').filter({ hasText: title });

test('the page of one replica follows the whole cluster through traffic, a stop, a kill and an outage', async () => {
  const redis = await TestRedis.start('--maxmemory', '256mb');
  const roles = ['gateway', 'router', 'box-cache', 'zax-relay'].map((role) => ({ roles: role }));
  const relays = await startReplicas(`redis://127.0.0.1:${redis.port}`, roles);
  const [gateway, router, boxCache, zax] = relays;
  await untilConnected(relays);
  const { page, problems, headers } = await browser.open(gateway.adminUrl, DESKTOP);
  expect(headers['content-security-policy']).toMatch(
    /^default-src 'none'; script-src 'self'; style-src 'self';/,
  );
  await shows(page.getByRole('status'), /^4 of 4 ready$/);
  await shows(rowOf(page, 'this one'), /gateway/);

  const [a, b] = await Promise.all([1, 2].map(() => BareEndpoint.link(gateway.document.telehash)));
  await expectBridged(b, await introduce(a, b), a);
  const alice = await RawClient.login([zax.zaxUrl]);
  await alice.upload(alice, 'hello');
  for (let i = 0; i < 3; i++) await alice.post('/command', ['junk']);
  await shows(chartOf(page, 'Telehash endpoints'), /2 links\s+1 bridges/);
  await shows(chartOf(page, 'Mail and files'), /[1-9][\d.]* KiB stored/);
  await shows(rowOf(page, 'telehash_links'), /^telehash_links\s+[\d.]+ ?%\s+[\d.]+ ?%$/);
  await shows(chartOf(page, 'Redis memory'), /256 MiB limit/);
  await shows(rowOf(page, 'malformed'), /^zax-relay\s+malformed\s+3$/);
  expect(await chartOf(page, 'Redis memory').locator('.line.line-0').getAttribute('d')).toMatch(
    /^M[\d. ]+h-1(L[\d. ]+)+$/,
  );

  await boxCache.child.stop();
  await shows(page.getByRole('status'), /^3 of 3 ready$/);
  await router.child.stop('SIGKILL');
  await shows(rowOf(page, 'silent'), /Last heard \d+ s ago\.\s+router/);
  await shows(rowOf(page, 'this one'), /degraded\s+no router is running/);
  expect(await zax.metric('replicas', { role: 'gateway' })).toBe(1);
  expect(await gateway.metric('replicas', { role: 'router' })).toBe(0);

  await redis.kill();
  await shows(rowOf(page, 'this one'), /Redis/);
  await gateway.child.stop('SIGKILL');
  await shows(page.getByRole('status'), /No answer/);
  expect(problems).toEqual([]);
});

test('a relay without Redis shows no Redis charts, fits a phone, and keeps markup in a report as text', async () => {
  const relay = await TestRelay.start();
  const { page, problems } = await browser.open(relay.adminUrl);
  await shows(page.getByRole('status'), /^1 of 1 ready$/);
  await shows(chartOf(page, 'Login difficulty'), /2 bits/);
  expect(await chartOf(page, 'Redis').count()).toBe(0);
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(page.viewportSize().width);

  const view = await (await fetch(`${relay.adminUrl}/status.json`)).json();
  view.replicas[0].problems = ['<b>bold</b>'];
  await page.route('**/status.json', (route) => route.fulfill({ json: view }));
  await shows(rowOf(page, 'this one'), /<b>bold<\/b>/);
  expect(problems).toEqual([]);
});
