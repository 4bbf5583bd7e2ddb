import { reachFrom } from './reach.js';

/** `graph` maps a feed to its links. */
async function reach(graph, hops = 2, maxFeeds = 100) {
  const linksOf = async (feeds) => feeds.map((feed) => new Map(Object.entries(graph[feed] ?? {})));
  const { feeds, isTruncated } = await reachFrom('pub', { hops, maxFeeds }, linksOf);
  return { ...Object.fromEntries(feeds), ...(isTruncated && { isTruncated }) };
}

const CHAIN = { pub: { a: 'follow' }, a: { b: 'follow', pub: 'follow' }, b: { c: 'follow' } };

test('follows reach as far as the hops allow', async () => {
  expect(await reach(CHAIN, 1)).toEqual({ pub: 0, a: 1 });
  expect(await reach(CHAIN, 2)).toEqual({ pub: 0, a: 1, b: 2 });
});

test("the pub's block is final, and hides what lies behind it", async () => {
  expect(await reach({ ...CHAIN, pub: { a: 'follow', b: 'block' } }, 3)).toEqual({ pub: 0, a: 1 });
});

test('a block beats a follow from farther away, but not one from as near', async () => {
  const graph = { ...CHAIN, pub: { a: 'follow', x: 'follow' }, x: { b: 'block', c: 'block' } };
  expect(await reach(graph, 3)).toEqual({ pub: 0, a: 1, x: 1, b: 2 });
});

test('subfeeds are as near as their owner, also at the last hop and in a cycle', async () => {
  const graph = { pub: { a: 'follow' }, a: { meta: 'subfeed' }, meta: { a: 'subfeed', chess: 'subfeed' } };
  expect(await reach(graph, 1)).toEqual({ pub: 0, a: 1, meta: 1, chess: 1 });
});

test('the nearest feeds are kept when there are too many', async () => {
  expect(await reach(CHAIN, 3, 2)).toEqual({ pub: 0, a: 1, isTruncated: true });
});
