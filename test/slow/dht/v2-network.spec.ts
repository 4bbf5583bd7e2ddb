// docs/telehash-v2.md says what this simulation leaves out.
import {
  SimulatedNetwork,
  seededRandom,
} from '../../../libs/protocol/telehash-legacy/src/dht/network.fixture';
import { addSwitch, plainOpener } from '../../../libs/protocol/telehash-legacy/src/v2/peers.fixture';

const NODES = 500;
const LOOKUPS = 400;

it('finds 99% of live targets among 500 v2 nodes, straight after a fifth have left', async () => {
  const random = seededRandom(2014);
  const take = (list) => list.splice(Math.floor(random() * list.length), 1)[0];
  const network = new SimulatedNetwork();
  const seed = addSwitch(network, plainOpener('seed'));
  const nodes = [seed];
  while (nodes.length < NODES) {
    nodes.push(addSwitch(network, plainOpener(nodes.length), { seeds: [seed] }));
    if (nodes.length % 20 === 0) network.advance(1000);
  }
  network.advance(5000);

  for (let i = 0; i < NODES / 5; i++) network.remove(take(nodes).address);
  const askers = [...nodes];
  const lookups = Array.from({ length: LOOKUPS }, () => {
    const from = take(askers);
    return from.node.lookup(take(nodes.filter((node) => node !== from)).hashname);
  });
  network.advance(20_000);

  const hops = (await Promise.all(lookups)).filter(({ found }) => found).map((result) => result.hops);
  const mean = hops.reduce((sum, n) => sum + n, 0) / hops.length;
  process.stdout.write(
    `v2: found ${hops.length} of ${LOOKUPS}; hops: mean ${mean.toFixed(2)}, most ${Math.max(...hops)}\n`,
  );
  expect(hops.length / LOOKUPS).toBeGreaterThanOrEqual(0.99);
}, 300_000);
