// SEEDS=7 replays one schedule, and SEEDS=1-30 runs many: odd ones on Sentinel, and even ones on Cluster.
// FAULT=TEXT takes only faults whose names hold that, and MIN_REPLICAS=0 shows what is lost without that setting.
import { setTimeout as sleep } from 'node:timers/promises';
import { onCleanup } from '../../support/cleanup';
import { chosenSeeds, seededRandom } from '../../support/seeds';
import { report } from './ledger';
import { FAULTS } from './seeded/faults';
import { checkHistory } from './seeded/history';
import { PodNetwork } from './seeded/pod-network';
import { ClusterPods, SentinelPods } from './seeded/redis-pods';
import { startRelayPods, untilRelaysReady } from './seeded/relay-pods';
import { Traffic } from './seeded/traffic';

const { FAULT = '', MIN_REPLICAS = '1' } = process.env;
const FAULTS_PER_SEED = 3;
/** Long enough for a failover, and for a relay to leave the roster. */
const LEAST_FAULT_MS = 7000;
const RECOVERY_LIMIT_MS = 15_000;

test.each(chosenSeeds('1-2').map((seed) => [seed, seed % 2 ? 'Sentinel' : 'Cluster']))(
  'seed %i on %s',
  async (seed, topology) => {
    const random = seededRandom(`faults ${seed}`);
    const pick = (choices) => choices[Math.floor(random() * choices.length)];
    const network = await PodNetwork.open();
    const redis = topology === 'Sentinel' ? new SentinelPods(network) : new ClusterPods(network);
    onCleanup(() => redis.close());
    let primaries = await redis.start();
    const relays = await startRelayPods(network, { redis: redis.url, redisMinReplicas: MIN_REPLICAS });
    const traffic = await Traffic.start(relays.map(({ relay }) => relay.document));

    const slow = [];
    for (let i = 0; i < FAULTS_PER_SEED; i++) {
      const name = pick(Object.keys(FAULTS).filter((each) => each.includes(FAULT)));
      const beganAt = performance.now();
      const heal = await FAULTS[name]({ network, redis, relays, primaries, primary: pick(primaries), pick });
      await sleep(Math.max(0, beganAt + LEAST_FAULT_MS - performance.now()));
      // Service has to return while the fault lasts.
      await traffic.flowing(2 * RECOVERY_LIMIT_MS).catch((error) => slow.push(`${name}: ${error.message}`));
      heal();
      primaries = await redis.whole();
      await untilRelaysReady(relays);
      await traffic.flowing();
      const gapMs = traffic.longestGapMs(beganAt);
      report(`${name}: unserved for`, gapMs);
      if (gapMs > RECOVERY_LIMIT_MS) slow.push(name);
    }

    const { faults, lossWindowMs } = await checkHistory(traffic);
    if (faults.length > 0) report('mail lost for', lossWindowMs);
    expect({ faults, slow }).toEqual({ faults: [], slow: [] });
  },
);
