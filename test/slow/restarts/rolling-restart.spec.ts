import { setTimeout as sleep } from 'node:timers/promises';
import { boxIdOf, decodeKeys, generateIdentity, hashnameOf } from '@waystation/telehash';
import WebSocket from 'ws';
import { clientOf, follow, numbers } from '../../client/clients';
import { startBalancer } from '../../support/balancer';
import { onCleanup, temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { startReplicas } from '../../support/relay';
import { eventually, eventuallyPasses } from '../../support/wait';
import { Endpoint } from '../../telehash/endpoint';
import { linked, pathOf, untilConnected } from '../../telehash/support';
import { RawClient, b64 } from '../../zax/raw-client';

const ROLES = ['zax-relay', 'gateway', 'router', 'box-cache'];
const PAUSE_MS = 100;

/** Repeats `step` until it is stopped, and keeps what it acknowledged and how it failed. */
function steadily(step) {
  let running = true;
  const load = { acknowledged: [], failures: [], stop: () => ((running = false), done) };
  const done = (async () => {
    for (let n = 0; running; n++) {
      await step(String(n)).then(
        (sent) => load.acknowledged.push(...sent),
        (error) => load.failures.push(error.message),
      );
      await sleep(PAUSE_MS);
    }
  })();
  onCleanup(() => void load.stop());
  return load;
}

/** Clients that never repeat a request, so that any fault shows. Each round also starts a new session. */
async function zaxLoad(url) {
  const senders = numbers(4).map(() => new RawClient(url));
  const reader = await RawClient.login(url);
  const delivered = [];
  const load = steadily(async (n) => {
    const texts = senders.map((_, i) => b64(Buffer.from(`${i} ${n}`)));
    await Promise.all(senders.map((sender, i) => sender.login().then(() => sender.upload(reader, texts[i]))));
    const mail = await reader.call('download');
    delivered.push(...mail.map(({ data }) => data));
    await reader.call('delete', { payload: mail.map(({ nonce }) => nonce) });
    return texts;
  });
  return { ...load, delivered: () => delivered };
}

async function pushLoad(url) {
  const sender = await clientOf(url);
  const reader = await clientOf(url, { WebSocket });
  await reader.addContact('sender', sender.publicKey);
  const delivered = follow(reader);
  const load = steadily((n) => sender.send(reader.publicKey, n).then(() => [n]));
  return { ...load, delivered: () => delivered };
}

/** A connection ends with its gateway, and a channel with its router. So the sender dials and sends again. */
function boxLoad(router) {
  const sender = new Endpoint({ identity: generateIdentity(['3a']), routerKeys: decodeKeys(router.keys) });
  const identity = generateIdentity(['3a']);
  onCleanup(() => sender.close());
  const to = hashnameOf(identity.keys);
  let up = false;
  sender.on('down', () => (up = false)).on('up', () => (up = true));
  const load = steadily((n) =>
    eventually(async () => {
      if (!up) await sender.dial(pathOf(router, 'tcp4'));
      await sender.boxes.send(to, Buffer.from(n));
      return [n];
    }),
  );
  const delivered = async () => {
    const reader = await linked(router, { identity, type: 'tcp4' });
    return (await reader.boxes.read(boxIdOf(sender.hashname, to).toString('hex'))).messages.map(String);
  };
  return { ...load, delivered };
}

test('while every process is replaced, no request fails and all that is acknowledged arrives once', async () => {
  const redis = await TestRedis.start();
  const shared = { dataDir: temporaryFolder(), drainDelay: '4s', rateLimits: 'off' };
  const zaxRelays = [];
  const gateways = [];
  const startOneOfEach = async () => {
    const replicas = await startReplicas(
      redis.url,
      ROLES.map((roles) => ({ roles })),
      shared,
    );
    await untilConnected(replicas);
    zaxRelays.push(replicas[0]);
    gateways.push(replicas[1]);
    return replicas;
  };
  const old = [await startOneOfEach(), await startOneOfEach()];
  const zax = await startBalancer(zaxRelays, ({ zaxUrl }) => Number(new URL(zaxUrl).port));
  const telehash = await startBalancer(gateways, ({ document }) => pathOf(document.telehash, 'tcp4').port);
  const url = `http://127.0.0.1:${zax.port}`;
  const paths = [{ type: 'tcp4', ip: '127.0.0.1', port: telehash.port }];
  const router = { ...gateways[0].document.telehash, paths };
  const loads = [await zaxLoad(url), await pushLoad(url), ...numbers(4).map(() => boxLoad(router))];
  const untilEachLoadGoesOn = () => {
    const before = loads.map(({ acknowledged }) => acknowledged.length);
    return eventually(() => loads.every(({ acknowledged }, i) => acknowledged.length > before[i]), 40_000);
  };

  await untilEachLoadGoesOn();
  for (const replicas of old) {
    const [zaxRelay, gateway] = await startOneOfEach();
    await eventually(() => zax.uses(zaxRelay) && telehash.uses(gateway));
    expect(await Promise.all(replicas.map(({ child }) => child.stop()))).toEqual([0, 0, 0, 0]);
    await untilEachLoadGoesOn();
  }
  await Promise.all(loads.map((load) => load.stop()));

  expect([zax, telehash, ...loads].flatMap(({ failures }) => failures)).toEqual([]);
  for (const { acknowledged, delivered } of loads) {
    await eventuallyPasses(async () =>
      expect((await delivered()).toSorted()).toEqual(acknowledged.toSorted()),
    );
  }
}, 180_000);
