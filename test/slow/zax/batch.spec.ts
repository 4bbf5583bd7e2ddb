import { randomBytes } from 'node:crypto';
import { follow, numbers, pairOn, proxyTo } from '../../client/clients';
import { TestRelay } from '../../support/relay';
import { eventuallyPasses } from '../../support/wait';
import { RawClient, b64 } from '../../zax/raw-client';
import { DEPLOYMENTS } from '../../zax/relays';

const batchOf = (sender, { hpk }, texts, more = {}) =>
  sender.call('uploadBatch', {
    to: hpk,
    payloads: texts.map((text) => ({ ctext: text, nonce: text.slice(0, 20) })),
    ...more,
  });
const outcomesOf = ({ verdicts }) => verdicts.map(({ token, refused }) => refused ?? token.length);

const longTexts = (count) => numbers(count).map((number) => number.padEnd(1000));
/** Of such texts, only a batch makes so large a request. */
const isBatch = ({ headers }) => headers['content-length'] > 3500;

describe.each(Object.keys(DEPLOYMENTS))('%s', (deployment) => {
  let relays, urls, alice, bob;
  beforeAll(async () => ({ relays, urls } = await DEPLOYMENTS[deployment]({ zaxSenderMessages: 6 })));
  beforeEach(async () => ([alice, bob] = await Promise.all([1, 2].map(() => RawClient.login(urls)))));

  test('a batch is stored in order, with the tokens and charges of single uploads', async () => {
    const stored = () => relays[0].metric('stored_bytes');
    const sender = await RawClient.login(urls[0]);
    const texts = ['three', 'one', b64(randomBytes(3000))];
    const { verdicts, time } = await batchOf(sender, bob, texts);
    const { messages } = await bob.call('fetch');
    expect(messages.map(({ data, token }) => [data, token])).toEqual(
      texts.map((text, i) => [text, verdicts[i].token]),
    );
    expect(verdicts[0].expiresAt - time).toBeCloseTo(5 * 86_400);
    expect(await stored()).toBeGreaterThan(3000);
    await bob.call('delete', { payload: verdicts.map(({ token }) => token) });
    await eventuallyPasses(async () => expect(await stored()).toBe(0));
  });

  test('repeats keep their place, a large message goes too, and nothing overtakes a refusal', async () => {
    const large = b64(randomBytes(20_000));
    await batchOf(alice, bob, ['a', 'b']);
    expect(outcomesOf(await batchOf(alice, bob, ['b', 'c', 'c', large]))).toEqual([44, 44, 44, 44]);
    expect(outcomesOf(await batchOf(alice, bob, ['d', 'e', 'f', 'g']))).toEqual([
      44,
      44,
      'mailbox-full',
      'not-tried',
    ]);
    expect(await bob.downloadTexts()).toEqual(['a', 'b', 'c', large, 'd', 'e']);
  });

  test("the recipient's rules, the generation and the batch's shape are checked", async () => {
    expect(await batchOf(alice, bob, ['a', 'b'], { generation: 'former' })).toEqual({
      generation: expect.any(String),
    });
    for (const texts of [[], numbers(101), ['']]) {
      await expect(batchOf(alice, bob, texts)).rejects.toThrow('400');
    }
    await bob.call('setSenderRules', { blocked: [alice.hpk] });
    expect(outcomesOf(await batchOf(alice, bob, ['a', 'b']))).toEqual(['mailbox-full', 'not-tried']);
    expect(await bob.call('count')).toBe(0);
  });
});

test.each(['zaxCommandsPerSecond', 'zaxAddressRequestsPerSecond'])(
  'each message counts against %s',
  async (limit) => {
    const relay = await TestRelay.start({ roles: 'zax-relay', [limit]: 1 });
    const alice = await RawClient.login(relay.zaxUrl);
    await batchOf(alice, alice, numbers(50));
    await expect(alice.call('count')).rejects.toThrow('429');
  },
);

test('the outbox sends what has piled up in batches, in order', async () => {
  const relay = await TestRelay.start({ roles: 'zax-relay' });
  const [alice, bob] = await pairOn(relay.zaxUrl);
  await Promise.all(numbers(120).map((text) => alice.send('bob', text)));
  const texts = follow(bob);
  await eventuallyPasses(() => expect(texts).toEqual(numbers(120)));
  expect(await relay.metric('zax_batched_messages_total')).toBeGreaterThan(60);
});

test('the outbox goes on singly where a replica refuses batches, or a mailbox fills', async () => {
  const relay = await TestRelay.start({ roles: 'zax-relay', zaxSenderMessages: 30 });
  const refusing = await proxyTo(relay.zaxUrl, {
    intercept: (request, response) => isBatch(request) && response.writeHead(400).end(),
  });
  for (const url of [refusing, relay.zaxUrl]) {
    const [alice, bob] = await pairOn(url);
    const sends = await Promise.allSettled(longTexts(33).map((text) => alice.send('bob', text)));
    expect(sends.map(({ reason }) => reason?.code)).toEqual([...Array(30), ...Array(3).fill('mailbox-full')]);
    const texts = follow(bob);
    await eventuallyPasses(() => expect(texts).toEqual(longTexts(30)));
  }
});

test.each([
  ['refused', (_, response) => response.writeHead(400).end()],
  ['cut off', (request) => request.destroy()],
])('once a batch has been %s, the rest of the pile goes singly', async (_, fail) => {
  const relay = await TestRelay.start({ roles: 'zax-relay' });
  let batches = 0;
  const url = await proxyTo(relay.zaxUrl, {
    intercept: (request, response) => isBatch(request) && ++batches && fail(request, response),
  });
  const [alice, bob] = await pairOn(url);
  const texts = follow(bob);
  const sends = Promise.allSettled(longTexts(40).map((text) => alice.send('bob', text)));
  await eventuallyPasses(() => expect(texts).toEqual(longTexts(40)));
  await sends;
  expect(batches).toBe(1);
});
