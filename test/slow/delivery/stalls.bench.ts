// `npm run bench:stalls`: how long the client keeps an app waiting on a bad network.
import { setTimeout as sleep } from 'node:timers/promises';
import WebSocket from 'ws';
import { follow, numbers, pairOn, waiting } from '../../client/clients';
import { Network } from '../../support/network';
import { TestRelay } from '../../support/relay';
import { eventually } from '../../support/wait';

let url;
beforeAll(async () => (url = (await TestRelay.start({ roles: 'zax-relay' })).zaxUrl));

async function expectWithin(limitSeconds, what, work) {
  const startedAt = performance.now();
  await work();
  const seconds = (performance.now() - startedAt) / 1000;
  process.stderr.write(`${what}: ${seconds.toFixed(1)} s\n`);
  expect(seconds).toBeLessThan(limitSeconds);
}

test('one relay of two is silent', async () => {
  const silent = await Network.to(url);
  silent.silence();
  const [alice, bob] = await pairOn([url, silent.url]);
  await expectWithin(3, 'A first send beside a silent relay', () => alice.send('bob', 'hello'));
  await expectWithin(15, 'A pass beside a silent relay', () => waiting(bob));
});

describe.each([
  ['push', { WebSocket }],
  ['long-poll', {}],
])('by %s', (transport, options) => {
  test.each([
    ['reconnect()', (bob) => bob.reconnect()],
    ['a send', (bob) => void bob.send('alice', 'hello').catch(() => {})],
  ])('the network changes before %s', async (trigger, act) => {
    const network = await Network.to(url);
    const [alice, bob] = await pairOn(url, {}, { ...options, relays: [network.url] });
    const texts = follow(bob);
    await eventually(() => bob.status.relays[0].transport === transport);
    await sleep(500);
    network.change();
    await alice.send('bob', 'late');
    act(bob);
    await expectWithin(5, `Mail by ${transport} after ${trigger}`, () => eventually(() => texts.length > 0));
  });
});

test('200 messages wait, at a round trip of 100 ms', async () => {
  const network = await Network.to(url, { roundTripMs: 100 });
  const [alice, bob] = await pairOn(url, {}, { relays: [network.url] });
  await Promise.all(numbers(200).map((text) => alice.send('bob', text)));
  await expectWithin(5, 'A loop over 200 messages', async () => {
    for await (const message of bob.receive({ follow: false })) await message.ack();
  });
});
