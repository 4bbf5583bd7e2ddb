import { seededRandom } from '../../../libs/protocol/telehash-legacy/src/dht/network.fixture';
import { v1Network } from '../../../libs/protocol/telehash-legacy/src/v1/switch.fixture';

const NODES = 500;
const LOOKUPS = 1000;

it('99% of v1 lookups find a live target just after a fifth of 500 switches have left', () => {
  const random = seededRandom(1);
  const pick = (count) => Math.floor(random() * count);
  const { network, seed, join } = v1Network();
  const live = [seed];
  while (live.length < NODES) {
    live.push(join());
    if (live.length % 50 === 0) network.advance(1000, 1000);
  }
  while (live.length > NODES * 0.8) network.remove(live.splice(pick(live.length), 1)[0].address);

  const results = [];
  for (let i = 0; i < LOOKUPS; i++) {
    const from = pick(live.length);
    const to = (from + 1 + pick(live.length - 1)) % live.length;
    live[from].node.lookup(live[to].node.id, (result) => results.push(result));
    network.flush();
  }
  while (results.length < LOOKUPS) network.advance(1000, 1000);

  const hops = results.filter(({ found }) => found).map((result) => result.hops);
  const mean = hops.reduce((sum, count) => sum + count, 0) / hops.length;
  console.log(
    `v1: ${hops.length} of ${LOOKUPS} found; hops: mean ${mean.toFixed(2)}, most ${Math.max(...hops)}`,
  );
  expect(hops.length).toBeGreaterThanOrEqual(LOOKUPS * 0.99);
}, 300_000);
