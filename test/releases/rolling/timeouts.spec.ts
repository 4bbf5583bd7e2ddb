// What a gateway and a router tell each other only to keep something from expiring. It needs short lifetimes to show.
import { TestRedis } from '../../support/redis';
import { eventually } from '../../support/wait';
import { drops, expectBridged, introduce, linked, untilConnected } from '../../telehash/support';
import { Replica } from '../drivers/replica';
import { unreadableAt } from '../drivers/unreadable';
import { CURRENT, NEWEST_RELEASE } from '../releases';
import { linkBare } from './placement';

const LIFE_MS = 10_000;
/** A gateway checks a route that is in use every 3 s, so by now it would have dropped one that nobody renewed. */
const PAST_EXPIRY_MS = LIFE_MS + 4000;

describe.each([
  ['an old gateway and a new router', NEWEST_RELEASE, CURRENT],
  ['a new gateway and an old router', CURRENT, NEWEST_RELEASE],
])('between %s', (_, gatewayBuild, routerBuild) => {
  test('a bridge in use outlives its route, and a linked connection its deadline', async () => {
    const redis = await TestRedis.start();
    const life = `${LIFE_MS}ms`;
    const settings = { redis: redis.url, telehashRouteTtl: life, telehashLinkDeadline: life };
    const router = await Replica.of(routerBuild, { ...settings, roles: 'router' });
    const gateway = await Replica.of(gatewayBuild, { ...router.settings, roles: 'gateway' });
    await untilConnected([gateway]);

    const overTcp = await linked(gateway.document.telehash, { type: 'tcp4' });
    const [alice, bob] = [await linkBare(gateway), await linkBare(gateway)];
    const handshake = await introduce(alice, bob);
    const pastExpiryAt = Date.now() + PAST_EXPIRY_MS;
    await eventually(async () => {
      await expectBridged(bob, handshake, alice);
      return Date.now() > pastExpiryAt;
    });

    expect(await drops(gateway, 'gateway', 'never_linked')).toBe(0);
    expect(await overTcp.observedPath()).toMatchObject({ type: 'tcp4' });
    expect([...(await unreadableAt(gateway)), ...(await unreadableAt(router))]).toEqual([]);
  });
});
