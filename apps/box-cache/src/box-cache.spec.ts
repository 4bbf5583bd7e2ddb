import { randomBytes } from 'node:crypto';
import { ClusterSecret } from '@waystation/crypto';
import { MemoryEngine } from '@waystation/engine';
import { BOX_CACHE, EndpointRegistry, ROUTER, RoleReplicas } from '@waystation/telehash-cluster';
import { BoxCache } from './box-cache.js';
import { RequestQueues } from './request-queues.js';

const secret = new ClusterSecret(randomBytes(32));

const presenceAt = (router) => ({
  router,
  address: { gateway: router, transport: 'udp', socket: 0, ip: '192.0.2.1', port: 1, cloaked: true },
  routerToken: 'r'.repeat(16),
  endpointToken: 'e'.repeat(16),
  hashname: '',
  csid: '3a',
  key: Buffer.alloc(32),
  atCeiling: 0,
});

let engine, queues, registry, removals, replies, drops;
beforeEach(() => {
  engine = new MemoryEngine({ observer: {}, reserveBytes: 1e6 });
  queues = new RequestQueues();
  registry = new EndpointRegistry(engine.keys, secret);
  [removals, replies, drops] = [[], [], []];
  const store = { remove: async ({ request }) => removals.push(request) };
  const metrics = { drops: () => ({ count: (reason) => drops.push(reason) }), counter() {} };
  new BoxCache({ boxSize: 1000 }, engine, store, queues, {}, {}, secret, metrics, {
    drain: { handsOver() {} },
  });
  new RoleReplicas(engine, ROUTER).handle({ boxReply: ({ request }) => replies.push(request) });
});
afterEach(() => engine.close());

/** Sends these requests to empty a box, as this replica's router, and waits for their outcomes. */
async function clear(...requests) {
  for (const fields of requests) {
    const frame = { recipient: 'bob', boxId: Buffer.alloc(8), ...fields };
    new RoleReplicas(engine, BOX_CACHE).send(engine.bus.self, 'remove', frame);
  }
  engine.bus.flush();
  await queues.finished();
  engine.bus.flush();
}

it('carries out a copy of a write once, and answers it each time', async () => {
  const deadline = engine.storeTimeMs() + 60_000;
  await clear({ request: 1, deadline }, { request: 2, deadline }, { request: 1, deadline });
  expect({ removals, replies }).toEqual({ removals: [1, 2], replies: [1, 2, 1] });
});

it('drops a write whose deadline has passed', async () => {
  await clear({ request: 1, deadline: engine.storeTimeMs() - 1 });
  expect({ removals, replies, drops }).toEqual({ removals: [], replies: [], drops: ['too_late'] });
});

it('drops a write once its endpoint has linked with another router', async () => {
  const deadline = engine.storeTimeMs() + 60_000;
  for (const [request, router] of [engine.bus.self, '00'.repeat(8)].entries()) {
    const requester = registry.endpointOf(`endpoint ${request}`);
    await registry.presences.write(requester, presenceAt(router), { ttlMs: 60_000 });
    await clear({ request, deadline, requester });
  }
  expect({ removals, drops }).toEqual({ removals: [0], drops: ['too_late'] });
});
