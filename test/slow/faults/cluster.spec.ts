import { setTimeout as sleep } from 'node:timers/promises';
import { survivesFaults } from './replicated';
import { startClusterTopology } from './topologies';

/** The steps of `redis-cli --cluster reshard`, a key at a time, and slow enough for requests to meet each. */
async function moveSlots(slots, from, to) {
  const [fromId, toId] = await Promise.all([from, to].map(({ client }) => client.call('cluster', 'myid')));
  const setSlots = ({ client }, ...state) =>
    Promise.all(slots.map((slot) => client.call('cluster', 'setslot', slot, ...state)));
  await setSlots(to, 'importing', fromId);
  await setSlots(from, 'migrating', toId);
  await sleep(400);
  for (const slot of slots) {
    for (;;) {
      const [key] = await from.client.call('cluster', 'getkeysinslot', slot, 1);
      if (key === undefined) break;
      await from.client.call('migrate', '127.0.0.1', to.port, key, 0, 10_000);
    }
  }
  await sleep(400);
  await setSlots(to, 'node', toId);
  await setSlots(from, 'node', toId);
}

async function slotsInUse({ client }) {
  const names = [...(await client.keys('*')), ...(await client.call('pubsub', 'shardchannels'))];
  return [...new Set(await Promise.all(names.map((name) => client.call('cluster', 'keyslot', name))))];
}

describe('on Cluster', () => {
  const survives = survivesFaults(startClusterTopology);

  survives('the slots of mailboxes, sessions, jobs and the bus move', async ({ shards, ledger }) => {
    const primaries = shards.map(({ primary }) => primary);
    const slots = await Promise.all(primaries.map(slotsInUse));
    for (const [i, from] of primaries.entries()) {
      await moveSlots(slots[i], from, primaries[(i + 1) % 3]);
      await ledger.flowing();
    }
  });

  survives('all primaries restart at once', ({ shards }) =>
    Promise.all(shards.map(({ primary }) => primary.restart())),
  );
});
