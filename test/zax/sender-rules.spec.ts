import { randomBytes } from 'node:crypto';
import { RawClient, b64 } from './raw-client';
import { DEPLOYMENTS } from './relays';

const FULL = '507 mailbox-full';

describe.each(Object.keys(DEPLOYMENTS))('%s', (deployment) => {
  let urls, bob, alice, eve;
  beforeAll(async () => ({ urls } = await DEPLOYMENTS[deployment]({ zaxMailboxMessages: 40 })));
  beforeEach(async () => {
    [bob, alice, eve] = await Promise.all([urls[0], urls, urls].map((at) => RawClient.login(at)));
  });

  test('a blocked sender sees a full mailbox on every replica at once, until the block is lifted', async () => {
    const file = await eve.startFile(bob, 10);
    await eve.upload(bob, 'before');
    await bob.call('setSenderRules', { blocked: [eve.hpk] });

    for (let i = 0; i < 2; i++) await expect(eve.upload(bob, 'spam')).rejects.toThrow(FULL);
    await expect(eve.startFile(bob, 10)).rejects.toThrow(FULL);
    await expect(eve.sendChunk(file, 0, randomBytes(10))).rejects.toThrow(FULL);
    await eve.upload(alice, 'to someone else');
    await alice.upload(bob, 'from someone else');
    expect(await bob.login()).toBe(3);

    await bob.call('setSenderRules');
    for (let i = 0; i < 2; i++) await eve.upload(bob, 'again');
  });

  test('senders that are not approved get a small quota each, and half of the mailbox together', async () => {
    await bob.call('setSenderRules', { approved: [alice.hpk] });
    await expect(eve.upload(bob, b64(randomBytes(70_000)))).rejects.toThrow(FULL);
    await expect(eve.startFile(bob, 70_000)).rejects.toThrow(FULL);
    const counts = [];
    for (const stranger of [eve, await RawClient.login(urls), await RawClient.login(urls)]) {
      for (let i = 0; i < 10; i++) await stranger.upload(bob, 'hello').catch(() => {});
      counts.push(await bob.call('count'));
    }
    expect(counts).toEqual([8, 16, 20]);
    await alice.upload(bob, b64(randomBytes(70_000)));
    await alice.startFile(bob, 70_000);
  });

  test('rules that are misshapen or too long are refused, and leave the old ones', async () => {
    await bob.call('setSenderRules', { blocked: [eve.hpk] });
    for (const rules of [
      { blocked: eve.hpk },
      { approved: ['nobody'] },
      { blocked: Array(2001).fill(alice.hpk) },
    ]) {
      await expect(bob.call('setSenderRules', rules)).rejects.toThrow('400');
    }
    await expect(eve.upload(bob, 'spam')).rejects.toThrow(FULL);
  });
});
