import { once } from 'node:events';
import { onCleanup } from '../../../../../test/support/cleanup';
import { startRedisCluster } from '../../../../../test/support/redis';
import { eventuallyPasses } from '../../../../../test/support/wait';
import { EngineUnavailableError } from '../engine.js';
import { parseRedisUrl } from './address.js';
import { createClient, primariesOf } from './client.js';

test('a cluster whose primaries are not all connected is unavailable, not smaller', async () => {
  const client = createClient(parseRedisUrl((await startRedisCluster()).url), 'commands');
  onCleanup(() => client.disconnect());
  await once(client, 'ready');

  for (const cut of [1, 3]) {
    await eventuallyPasses(() => expect(primariesOf(client)).toHaveLength(3));
    const nodes = primariesOf(client).slice(0, cut);
    await Promise.all(nodes.map((node) => node.ping()));
    for (const node of nodes) node.disconnect();
    while (client.nodes('master').length > 3 - cut) await once(client, '-node');
    expect(() => primariesOf(client)).toThrow(EngineUnavailableError);
  }
});
