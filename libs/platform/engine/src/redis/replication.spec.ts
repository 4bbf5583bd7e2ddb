import { Replication } from './replication.js';

/** A primary that lists so many replicas at each count, of which one confirms. */
function primaryListing(...counts) {
  const node = {
    stream: {},
    waitedMs: 0,
    role: async () => ['master', 0, Array(counts.length > 1 ? counts.shift() : counts[0])],
    wait: async (wanted, ms) => ((node.waitedMs += wanted > 1 ? ms : 0), 1),
  };
  return node;
}

test.each([
  ['has left is not waited for', [2, 1], 150],
  ['is listed but silent is waited for, once', [2], 900],
])('a replica that %s', async (_, counts, waitedMs) => {
  const node = primaryListing(...counts);
  const replication = new Replication(node, 1);
  await replication.confirm();
  await replication.confirm();
  expect(node.waitedMs).toBe(waitedMs);
});
