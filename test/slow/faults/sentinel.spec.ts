import { eventually } from '../../support/wait';
import { survivesFaults } from './replicated';
import { PATIENCE_MS, startSentinelTopology } from './topologies';

describe('on Sentinel', () => {
  const survives = survivesFaults(startSentinelTopology);

  survives('the primary dies while one replica is behind', async ({ primary, replicas, ledger }) => {
    replicas[0].freeze();
    // Otherwise the writes would wait for it in its socket.
    await primary.client.call('client', 'kill', 'type', 'replica');
    await ledger.flowing();
    await primary.kill();
    replicas[0].thaw();
  });

  survives('the primary and every Sentinel restart at once', ({ primary, sentinels }) =>
    Promise.all([primary, ...sentinels].map((server) => server.restart())),
  );
});

test('a set whose primary and Sentinels were gone for long comes back with its data', async () => {
  // A password from a file often ends in a line break.
  const topology = await startSentinelTopology({ REDIS_DOWN_AFTER_MS: 1000 }, '\n');
  const [{ primary, replicas }] = await topology.whole();
  await eventually(async () => {
    await primary.client.set('mail', 'kept');
    return (await primary.client.wait(2, 1000)) === 2;
  });
  await Promise.all([primary, ...topology.sentinels].map((server) => server.kill()));
  // Sentinel promotes no replica that lost its primary over ten times REDIS_DOWN_AFTER_MS before it did itself.
  for (const { client } of replicas) {
    const downSeconds = async () => /down_since_seconds:(\d+)/.exec(await client.info('replication'))[1];
    await eventually(async () => (await downSeconds()) > 14, PATIENCE_MS);
  }
  const [shard] = await topology.whole();
  expect(await shard.primary.client.get('mail')).toBe('kept');

  const [node] = shard.replicas;
  node.variables = { ...node.variables, REDIS_PASSWORD: 'mistyped' };
  await (await node.restart()).child.waitFor(/does not accept REDIS_PASSWORD/);
});
