// Today's client behind a balancer whose replicas are of two releases.
import WebSocket from 'ws';
import { clientOf, contentOf, follow, numbers, pairOn, proxyTo, waiting } from '../../client/clients';
import { TestRedis } from '../../support/redis';
import { eventually, eventuallyPasses } from '../../support/wait';
import { Replica } from '../drivers/replica';
import { CURRENT, NEWEST_RELEASE } from '../releases';

const replicas = {};
beforeAll(async () => {
  const settings = { redis: (await TestRedis.start()).url, roles: 'zax-relay', zaxMaxDifficulty: 2 };
  replicas.old = await Replica.of(NEWEST_RELEASE, settings);
  replicas.current = await Replica.of(CURRENT, replicas.old.settings);
});

function balancer(describedBy) {
  let requests = 0;
  // Runs of uneven length, so that no kind of request always meets one release.
  const next = () => (requests++ % 7 < 3 ? 'old' : 'current');
  return proxyTo(({ url }) => replicas[url === '/info' ? describedBy : next()].zaxUrl);
}

// The release cannot tell a message that was taken from one that was lost.
test.each([
  ['current', 'taken'],
  ['old', 'unknown'],
])(
  'with /info from the %s replica, two tabs get texts in order, which end as %s',
  async (describedBy, end) => {
    const url = await balancer(describedBy);
    const storage = new Map();
    const [alice, bob] = await pairOn(url, {}, { storage, WebSocket });
    const tabs = [follow(bob), follow(await clientOf(url, { storage }))];
    for (const text of numbers(20)) await alice.send('bob', text);

    await eventually(() => new Set(tabs.flat()).size === 20);
    for (const texts of tabs) expect(texts).toEqual(numbers(20).filter((text) => texts.includes(text)));
    await eventuallyPasses(async () =>
      expect((await alice.outbox()).map(({ state }) => state)).toEqual(Array(20).fill(end)),
    );
  },
);

test('a file arrives whole', async () => {
  const [alice, bob] = await pairOn(await balancer('current'));
  const data = Buffer.alloc(700_000, 'file');
  await alice.sendFile('bob', { name: 'a', data });
  expect((await contentOf((await waiting(bob))[0])).equals(data)).toBe(true);
});
