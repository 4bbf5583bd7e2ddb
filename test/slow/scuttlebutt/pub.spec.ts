import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { validateClassic } from '@waystation/scuttlebutt';
import { Author, TestPub, checkWithStockClients } from '../../ssb-pub/support';
import { temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { eventually } from '../../support/wait';

function expectOneChain(values) {
  let tip;
  for (const value of values) {
    tip = validateClassic(value, tip);
    expect(tip).toHaveProperty('id');
  }
}

describe('on the embedded store', () => {
  test('the stock clients pass every check', async () => {
    expect(await checkWithStockClients(await TestPub.start())).toEqual({ failed: [], passed: 10 });
  }, 240_000);

  test('what was served survives kill -9 in the middle of an upload, and so do spent uses', async () => {
    const pub = await TestPub.start();
    const invite = await pub.invite(2);
    const { author, session } = await pub.admit(invite);
    const reader = await pub.ebt();
    reader.send({ [author.id]: 0 });
    session.send(...author.post(5000));
    await eventually(() => reader.messages.length > 0);
    await pub.relay.child.stop('SIGKILL');

    const again = await TestPub.start(pub.settings);
    expect(again.id).toBe(pub.id);
    const kept = await again.history(author.id);
    expect(kept.length).toBeGreaterThanOrEqual(reader.messages.length);
    (await again.ebt()).send(...author.values.slice(kept.length));
    await again.holds(author.id, 5000);
    expect(await again.history(author.id)).toEqual(author.values);
    await again.redeem(invite, new Author().id);
    await expect(again.redeem(invite, new Author().id)).rejects.toThrow('spent');
    expectOneChain(await again.history(pub.id));
  });

  test('a pub that stops says goodbye, and with an empty store it is a new pub', async () => {
    const pub = await TestPub.start();
    const peer = await pub.dial();
    expect(await pub.relay.child.stop()).toBe(0);
    await eventually(() => peer.closed);
    rmSync(join(pub.settings.dataDir, 'durable'), { recursive: true });
    expect((await TestPub.start(pub.settings)).id).not.toBe(pub.id);
  });

  test('a backup that is restored as the guide says does not fork the feed', async () => {
    const first = await TestPub.start();
    const invite = await first.invite(5);
    await first.relay.child.stop();
    const backup = temporaryFolder();
    cpSync(first.settings.dataDir, backup, { recursive: true });
    const second = await TestPub.start(first.settings);
    const lost = await second.redeem(invite, new Author().id);
    await second.relay.child.stop();

    const restored = await TestPub.start({ dataDir: backup, ssbPubPublish: 'off' });
    await expect(restored.redeem(invite, new Author().id)).rejects.toThrow('--ssb-pub-publish');
    expect((await restored.command('pub', 'revoke-invites')).stdout).toBe('Invites revoked: 1\n');
    (await restored.ebt()).send(lost.value);
    await eventually(async () => (await restored.relay.metric('ssb_pub_own_sequence')) === 1);
    await restored.relay.child.stop();

    const last = await TestPub.start({ dataDir: backup });
    await expect(last.redeem(invite, new Author().id)).rejects.toThrow('unknown');
    expect((await last.redeem(await last.invite(1), new Author().id)).value.previous).toBe(lost.key);
  });

  test('an invite expires, and wrong usage exits with 2', async () => {
    const pub = await TestPub.start();
    const invite = await pub.invite(1, '--expires', '1ms');
    await expect(pub.redeem(invite, new Author().id)).rejects.toThrow('expired');
    expect(await pub.command('invite', 'pub', '--uses', '0')).toMatchObject({ code: 2, stdout: '' });
    expect((await fetch(`${pub.relay.adminUrl}/ssb-pub/invites`, { method: 'POST' })).status).toBe(401);
  });

  test('a full pub takes no more, also after a restart', async () => {
    const pub = await TestPub.start({ ssbPubCapacity: '16KiB' });
    const { author, session } = await pub.admit(await pub.invite(1));
    session.send(...author.post(100));
    await eventually(async () => (await pub.drops('relay_full')) === 1);
    const kept = await pub.history(author.id);
    expect(kept.length).toBeGreaterThan(30);
    await pub.relay.child.stop();

    const again = await TestPub.start(pub.settings);
    (await again.ebt()).send(...author.values);
    await eventually(async () => (await again.drops('relay_full')) === 1);
    expect(await again.history(author.id)).toEqual(kept);
  });
});

describe('on two replicas', () => {
  let pubs: TestPub[];
  beforeAll(async () => {
    pubs = await TestPub.startPair();
  });

  test('the stock clients pass every check', async () => {
    expect(await checkWithStockClients(pubs[0])).toEqual({ failed: [], passed: 10 });
  }, 240_000);

  test("an invite that both redeem at once is not overspent, and the pub's feed stays one chain", async () => {
    const invite = await pubs[0].invite(25);
    const before = (await pubs[0].history(pubs[0].id)).length;
    const outcomes = await Promise.allSettled(
      Array.from({ length: 40 }, (_, i) => pubs[i % 2].redeem(invite, new Author().id)),
    );
    const follows = outcomes.flatMap(({ value }) => (value ? [value.value] : []));
    expect(follows).toHaveLength(25);
    const feed = await pubs[1].history(pubs[0].id);
    expectOneChain(feed);
    expect(feed.slice(before)).toEqual(follows.sort((a, b) => a.sequence - b.sequence));
  });

  test('a third replica with a different durable store is refused, and the two go on', async () => {
    const other = await TestRedis.start('--appendonly', 'yes');
    await expect(TestPub.start({ ...pubs[0].settings, durableRedis: other.url })).rejects.toThrow(
      'Another ssb-pub replica has a different durable store.',
    );
    const follow = await pubs[1].redeem(await pubs[0].invite(1), new Author().id);
    expect(follow.value.author).toBe(pubs[0].id);
  });

  test('live streams on one carry what arrives at the other', async () => {
    const { author, session } = await pubs[0].admit(await pubs[1].invite(1));
    const reader = await pubs[1].ebt();
    await reader.noted(author.id, 0);
    reader.send({ [author.id]: 0 });
    const live = [];
    (await pubs[1].dial())
      .source('createHistoryStream', { id: author.id, live: true, keys: false })
      .listen({ data: (value) => live.push(value) });
    for (const count of [1, 2, 3]) {
      session.send(author.publish());
      await eventually(() => live.length === count && reader.messages.length === count);
    }
    expect([live, reader.messages]).toEqual([author.values, author.values]);
  });

  test('a feed that reaches both at once is stored once', async () => {
    const { author, session } = await pubs[0].admit(await pubs[0].invite(1));
    const other = await pubs[1].ebt();
    await other.noted(author.id, 0);
    for (const value of author.post(2000)) for (const each of [session, other]) each.send(value);
    await pubs[1].holds(author.id, 2000);
    expect(await pubs[0].history(author.id)).toEqual(author.values);
    expect(await Promise.all(pubs.map((pub) => pub.drops('forked')))).toEqual([0, 0]);
  });
});
