// No wait of the telehash roles depends on a wall clock, which an operator or NTP may step.
import { SteppedRedis } from '../../support/stepped-redis';
import { SteppedRelay } from '../../support/stepped-relay';
import { startReplicas } from '../../support/relay';
import { eventually } from '../../support/wait';
import { BareEndpoint, expectBridged, introduce, untilConnected } from '../../telehash/support';

const HOUR_MS = 3_600_000;

async function start(settings = {}) {
  const stepped = await SteppedRelay.start({ roles: 'gateway,router', ...settings });
  const link = () => BareEndpoint.link(stepped.relay.document.telehash);
  return { stepped, alice: await link(), bob: await link() };
}

test.each([
  ['back', -HOUR_MS],
  ['forward', HOUR_MS],
])("links and bridges outlive the relay's clock being put %s an hour", async (_, offsetMs) => {
  const { stepped, alice, bob } = await start();
  const handshake = await introduce(alice, bob);
  await expectBridged(bob, handshake, alice);
  await stepped.setClock(offsetMs);

  // Long enough for the router's sweep, the engine's expiry and the gateway's check of the route.
  const untilMs = performance.now() + 9000;
  await eventually(() => expectBridged(bob, handshake, alice).then(() => performance.now() > untilMs));
  await expectBridged(alice, await introduce(bob, alice), bob);
  expect(await stepped.relay.metric('telehash_links')).toBe(2);
});

test('a silent link still ends after the clock is put back', async () => {
  const { stepped, alice, bob } = await start({ telehashLinkIdle: '4s' });
  alice.answersPaths = false;
  bob.answersPaths = false;
  await stepped.setClock(-HOUR_MS);
  await eventually(async () => (await stepped.relay.metric('telehash_links')) === 0);
});

test("a router that dies as Redis's clock is put back is seen to be gone", async () => {
  const redis = await SteppedRedis.start();
  const [gateway, router] = await startReplicas(redis.url, [{ roles: 'gateway' }, { roles: 'router' }]);
  await untilConnected([gateway]);
  await router.child.stop('SIGKILL');
  await redis.setClock(-HOUR_MS);
  await eventually(async () => /router/.test(await (await gateway.readiness()).text()));
});
