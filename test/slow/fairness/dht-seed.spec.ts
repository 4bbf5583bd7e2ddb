// Heavy hosts press the v2 seed's opens and lines. A light node at another address must still get its line, and keep it.
import { encodePacket } from '@waystation/telehash';
import { V2Switch, bindUdp, generateV2Key } from '@waystation/telehash-legacy';
import { onCleanup } from '../../support/cleanup';
import { eventually } from '../../support/wait';
import { TestRelay } from '../../support/relay';
import { ENGINES, HEAVY, LIGHT, flood } from './clients';

const BUCKET_SIZE = 8;

async function startSwitch(host, options) {
  const bound = await bindUdp((io) => new V2Switch(io, options), { host });
  onCleanup(() => bound.close());
  return bound;
}

/** Keys of nodes that all fall in the bucket furthest from this hashname. */
function keysFarFrom(hashname, count) {
  const halfOf = (name) => name[0] < '8';
  const keys = [];
  while (keys.length < count) {
    const key = generateV2Key();
    if (halfOf(new V2Switch({ send() {} }, { key }).hashname) !== halfOf(hashname)) keys.push(key);
  }
  return keys;
}

test.each(Object.keys(ENGINES))(
  "%s, hosts that use up the seed's opens do not keep new nodes out",
  async (engine) => {
    const relay = await TestRelay.start({ ...(await ENGINES[engine]()), roles: 'dht-seed' });
    const seed = relay.document.telehashV2;
    // Made first, since making one would hold up the flood.
    const keys = Array.from({ length: 3 }, () => generateV2Key());
    const junk = encodePacket({ type: 'open', open: 'AAAA', sig: 'AAAA', iv: '0'.repeat(32) }, Buffer.of(1));
    const hosts = Array.from({ length: 30 }, (_, i) => `127.0.1.${i + 1}`);
    const stopFlood = flood(seed.port, hosts, 1, () => junk);
    await eventually(() => relay.metric('drops_total', { role: 'dht-seed', reason: 'rate_limited' }));

    const lights = await Promise.all(
      keys.map((key, i) => startSwitch(`127.0.2.${i + 1}`, { key, seeds: [seed] })),
    );
    await eventually(() => lights.every(({ node }) => node.stats.lines > 0));
    stopFlood();
  },
);

// No setting scales the relay's table down, so this seed is the library's switch, which the relay runs.
test("a host that opens lines and leaves does not push out another's", async () => {
  const maxLines = BUCKET_SIZE + 4;
  const seed = await startSwitch('127.0.0.1', { key: generateV2Key(), maxLines });
  const seeds = [seed.node.seedEntry(seed.address)];
  const [lightKey, ...heavyKeys] = keysFarFrom(seed.node.hashname, 1 + 2 * BUCKET_SIZE);
  const join = async (host, key) => {
    const joined = await startSwitch(host, { key, seeds });
    await eventually(() => seed.node.open(joined.node.hashname, { type: '_probe' }, { packet() {} }));
    return joined;
  };

  // The first ones fill the bucket, which would otherwise keep the light node's line.
  for (const key of heavyKeys.slice(0, BUCKET_SIZE)) await (await join(HEAVY, key)).close();
  const light = await join(LIGHT, lightKey);
  for (const key of heavyKeys.slice(BUCKET_SIZE)) await (await join(HEAVY, key)).close();

  expect(seed.node.stats).toEqual({ contacts: BUCKET_SIZE, lines: maxLines });
  const callers = [];
  light.node.listen('_hello', (_, from) => ({ packet: () => void callers.push(from) }));
  seed.node.open(light.node.hashname, { type: '_hello' }, { packet() {} });
  await eventually(() => callers.includes(seed.node.hashname));
});
