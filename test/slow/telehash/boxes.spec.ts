import { randomBytes } from 'node:crypto';
import { boxIdOf } from '@waystation/telehash';
import { TestRedis } from '../../support/redis';
import { startReplicas } from '../../support/relay';
import { eventually, eventuallyPasses } from '../../support/wait';
import { linked, untilConnected } from '../../telehash/support';

test("endpoints on different gateways and routers use each other's boxes, which outlast a box-cache", async () => {
  const redis = await TestRedis.start();
  const roles = ['gateway', 'gateway', 'router', 'router', 'box-cache', 'box-cache'];
  const relays = await startReplicas(
    redis.url,
    roles.map((role) => ({ roles: role })),
  );
  await untilConnected(relays);
  const gateways = relays.slice(0, 2);
  const routers = relays.slice(2, 4);
  const caches = relays.slice(4);
  const allCount = async (replicas, metric) =>
    (await Promise.all(replicas.map((replica) => replica.metric(metric)))).every((count) => count > 0);

  // Replicas are picked by hash, so pairs are added until each replica has had work.
  const letters = [];
  let previous = await linked(gateways[0].document.telehash);
  await eventually(async () => {
    const next = await linked(gateways[(letters.length / 2 + 1) % 2].document.telehash);
    for (const [from, to] of [
      [previous, next],
      [next, previous],
    ]) {
      const message = randomBytes(5000);
      await from.boxes.send(to.hashname, message);
      letters.push({ to, message, box: boxIdOf(from.hashname, to.hashname).toString('hex') });
    }
    previous = next;
    return (await allCount(routers, 'telehash_links')) && allCount(caches, 'telehash_box_messages_total');
  });
  for (const { to, box } of letters) await eventuallyPasses(() => expect(to.announced.flat()).toContain(box));

  await caches[0].child.stop('SIGKILL');
  await Promise.all(
    letters.map(async ({ to, box, message }) => {
      expect((await to.boxes.read(box)).messages).toEqual([message]);
      await to.boxes.remove(box);
      expect((await to.boxes.read(box)).messages).toEqual([]);
    }),
  );
});
