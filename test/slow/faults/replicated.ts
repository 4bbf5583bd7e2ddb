// The faults that Sentinel and Cluster must both survive, with two relay processes on each.
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { startReplicas } from '../../support/relay';
import { eventually, eventuallyPasses } from '../../support/wait';
import { BALANCED, Ledger, report } from './ledger';
import { untilJobsRun, untilReady } from './probes';

/** Declares the shared tests, and gives the means to declare more on the same topology. */
export function survivesFaults(startTopology) {
  let topology, relays;
  beforeAll(async () => {
    topology = await startTopology();
    await topology.whole();
    const settings = { roles: 'zax-relay', redisMinReplicas: 1, rateLimits: 'off' };
    relays = await startReplicas(topology.url, [{}, {}], settings);
  });

  /** The shard given to `fault` is the one that holds the job queues. */
  const survives = (name, fault) =>
    test(`no mail is lost or stored twice when ${name}`, async () => {
      const shards = await topology.whole();
      await untilReady(relays);
      // A replica that has just joined is connected up to a second before it is sent any writes.
      for (const { primary } of shards) {
        await eventually(async () => (await primary.client.wait(2, 1000)) === 2);
      }
      const jobs = await Promise.all(shards.map(({ primary }) => primary.client.keys('w1:{jobs}*')));
      const ledger = await Ledger.open(relays.map(({ zaxUrl }) => zaxUrl));
      const startedAt = Date.now();
      await fault({ ...topology, ...shards[jobs.findIndex((keys) => keys.length > 0)], shards, ledger });
      await ledger.flowing();
      await untilReady(relays);
      report('served and ready after', Date.now() - startedAt);
      expect(await ledger.close()).toEqual(BALANCED);
      await untilJobsRun(topology.nodes.filter(({ away }) => !away));
      report('jobs seen to run after', Date.now() - startedAt);
    });

  survives('the primary is killed', ({ primary }) => primary.kill());

  survives('the primary is back within a second, empty', ({ primary }) => primary.restart());

  survives('the primary freezes, and wakes after it was replaced', async ({ primary, ledger }) => {
    primary.freeze();
    await ledger.flowing();
    primary.thaw();
  });

  survives('scripts are flushed', ({ nodes }) =>
    Promise.all(nodes.map(({ client }) => client.script('FLUSH'))),
  );

  survives('links are cut between writes and their confirmation', async ({ primary, replicas, ledger }) => {
    for (let cut = 0; cut < 5; cut++) {
      for (const replica of replicas) replica.freeze();
      await eventually(async () => /flags=b .*cmd=wait/.test(await primary.client.client('LIST')));
      // Time for recipients to delete what is not yet confirmed.
      await sleep(300);
      await primary.client.call('client', 'kill', 'type', 'normal');
      await primary.client.call('client', 'kill', 'type', 'pubsub');
      for (const replica of replicas) replica.thaw();
      await ledger.flowing();
    }
  });

  test('a replica that is later set to write to disk is named in a warning', async () => {
    const [
      {
        replicas: [{ client, port }],
      },
    ] = await topology.whole();
    await client.config('SET', 'repl-diskless-load', 'disabled');
    const warning = new RegExp(`replica at 127.0.0.1:${port} .*repl-diskless-load swapdb`);
    await eventuallyPasses(() => expect(relays[0].child.output).toMatch(warning), 60_000).finally(() =>
      client.config('SET', 'repl-diskless-load', 'swapdb'),
    );
  });

  test('failovers and full copies have left no data on any disk', () => {
    const files = topology.nodes.flatMap(({ folder }) => readdirSync(folder));
    expect(files.filter((name) => !name.startsWith('nodes.conf'))).toEqual([]);
    for (const { child } of topology.nodes) expect(child.output).not.toMatch(/to disk|on disk|target: disk/);
  });

  return survives;
}
