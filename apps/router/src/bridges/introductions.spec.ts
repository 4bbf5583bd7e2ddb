import { setImmediate as nextTurn } from 'node:timers/promises';
import { Introductions } from './introductions.js';

const HASHNAME = 'a'.repeat(52);
const linkAt = (addressGroup, id) => ({ addressGroup, endpoint: id, hashname: id, peerRequests: 0 });

function start(lookUp) {
  const dropped = [];
  const parts = {
    limits: { hasShares: true },
    drops: { count: (reason) => dropped.push(reason) },
    policy: { isBarred: () => false },
    links: { liveTo() {} },
    registry: { endpointOf: (hashname) => hashname, presences: { get: lookUp } },
  };
  const introductions = new Introductions(parts, {}, { resolve: (uri) => uri });
  const ask = (link, json = { peer: HASHNAME }) =>
    void introductions.peer(link, { json, body: Buffer.of(0, 0) });
  /** Gives the reasons for which a light address's request is dropped. */
  async function askLightly() {
    await nextTurn();
    expect(dropped.splice(0).length).toBeGreaterThan(0);
    ask(linkAt('light', 'light'));
    await nextTurn();
    return dropped;
  }
  return { ask, askLightly };
}

it("one address's requests leave room for another's while the store is slow", async () => {
  const { ask, askLightly } = start(() => new Promise(() => {}));
  for (let i = 0; i < 5000; i++) ask(linkAt('heavy', `link ${i}`));
  expect(await askLightly()).toEqual([]);
});

it.each([
  ['one absent endpoint', () => ({ peer: HASHNAME })],
  ['many absent endpoints', (i) => ({ uri: `absent ${i}` })],
])("one address's connects for %s leave room to hold another's", async (_, requestOf) => {
  const { ask, askLightly } = start(async () => undefined);
  for (let i = 0; i < 2048; i++) ask(linkAt('heavy', `link ${i}`), requestOf(i));
  expect(await askLightly()).toEqual([]);
});
