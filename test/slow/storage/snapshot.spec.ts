import { setTimeout as sleep } from 'node:timers/promises';
import { TestRedis } from '../../support/redis';
import { TestRelay } from '../../support/relay';
import { eventually } from '../../support/wait';
import { RawClient } from '../../zax/raw-client';

const CLIENTS = 8;
const APART_MS = 1100;

test("in a snapshot of Redis, only a session's own key shows when its owner logged in", async () => {
  const redis = await TestRedis.start();
  const wake = { wakeWebhookUrl: 'http://127.0.0.1:9/', wakeWebhookSecret: 'x'.repeat(32) };
  const relay = await TestRelay.start({ roles: 'zax-relay', redis: redis.url, ...wake });
  for (let i = 0; i < CLIENTS; i++) {
    const client = await RawClient.login(relay.zaxUrl);
    await client.call('registerWake', { method: 'webhook', token: `token-${i}` });
    await client.call('setSenderRules', { blocked: [client.hpk] });
    client.call('fetch', { wait: 50 }).catch(() => {});
    await sleep(APART_MS);
  }
  await eventually(async () => (await relay.metric('zax_subscriptions')) === CLIENTS);

  const keys = await redis.client.keys('w1:{*}:k*');
  const expiries = await Promise.all(keys.map((key) => redis.client.call('pexpiretime', key)));
  const leftMinutes = (at) => (at - Date.now()) / 60_000;
  // A proved handshake goes within seconds.
  const exact = expiries.filter((at) => leftMinutes(at) > 1 && Math.round(at / 1000) % 60 !== 0);
  const sessions = exact.filter((at) => leftMinutes(at) > 19 && leftMinutes(at) <= 20);
  expect(keys.length).toBeGreaterThan(7 * CLIENTS);
  expect(sessions.length).toBeLessThanOrEqual(CLIENTS);
  // What is left are the store's own two records: its age, and when it is next recounted.
  expect(exact.length - sessions.length).toBeLessThanOrEqual(2);
});
