import { survivesFaults } from './replicated';
import { startSentinelTopology } from './topologies';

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
