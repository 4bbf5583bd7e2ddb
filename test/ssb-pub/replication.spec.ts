import {
  addExistingSubfeed,
  announceMetafeed,
  createClassic,
  createIdentity,
  feedId,
  tombstoneSubfeed,
} from '@waystation/scuttlebutt';
import { eventually, eventuallyPasses } from '../support/wait';
import { Author, TestPub } from './support';

let pub: TestPub;
let invite: string;

beforeAll(async () => {
  pub = await TestPub.start({ ssbPubFeedQuota: '512KiB' });
  invite = await pub.invite(100);
});

const contact = (feed, stance) => ({ type: 'contact', contact: feed.id, ...stance });

test('an invite is one line in the legacy form, and the well-known address has its key', () => {
  expect(invite).toMatch(/^127\.0\.0\.1:\d+:@.{44}\.ed25519~.{44}$/);
  expect(invite).toContain(pub.id);
});

test('a stranger, and a feed that is already followed, redeem nothing', async () => {
  const { author } = await pub.admit(invite);
  const before = await pub.history(pub.id);
  await expect(pub.redeem(invite, author.id)).rejects.toThrow('already following');
  await expect((await pub.dial()).call('invite.use', { feed: new Author().id })).rejects.toThrow('unknown');
  expect(await pub.history(pub.id)).toEqual(before);
});

test('a long feed comes back whole, from any place', async () => {
  const { author, session } = await pub.admit(invite);
  session.send(...author.post(1000));
  await pub.holds(author.id, 1000);
  expect(await pub.history(author.id)).toEqual(author.values);
  expect(await pub.history(author.id, { seq: 700, limit: 150 })).toEqual(author.values.slice(699, 849));
  expect(await pub.history(author.id, { limit: 0 })).toEqual([]);
  expect(await pub.history(author.id, { seq: 1001 })).toEqual([]);
});

test('a peer that asks for no messages is told when the feed grows', async () => {
  const { author, session } = await pub.admit(invite);
  const lazy = await pub.ebt();
  lazy.send({ [author.id]: 1 });
  session.send(...author.post(2));
  await lazy.noted(author.id, 4);
  expect(lazy.messages).toEqual([]);
  lazy.send({ [author.id]: 2 });
  await eventually(() => lazy.messages.length > 0);
  expect(lazy.messages).toEqual([author.values[1]]);
});

const forkAfter = ({ keys }, previous) => createClassic({ keys, previous, content: { type: 'other' } });

test.each([
  ['forged', 'changed after signing', (author) => ({ ...author.publish(), timestamp: 1 })],
  ['forked', 'for a place that is taken', (author) => forkAfter(author, author.messages[0]).value],
  ['forked', 'on another branch', (author) => forkAfter(author, forkAfter(author, author.messages[0])).value],
  ['oversized', 'just too long', (author) => ({ ...author.publish(), content: { type: 'x'.repeat(8192) } })],
  ['oversized', 'far too long', (author) => ({ ...author.publish(), content: 'x'.repeat(100_000) })],
  ['out_of_order', 'after a gap', (author) => author.post(2)[1]],
])('a message is refused as %s when it is %s, and stores nothing', async (reason, _, invalidMessage) => {
  const { author, session } = await pub.admit(invite);
  const good = author.post(2);
  session.send(...good, ...good);
  await pub.holds(author.id, 2);
  const before = await pub.drops(reason);
  session.send(invalidMessage(author));
  await eventually(async () => (await pub.drops(reason)) === before + 1);
  expect(await pub.history(author.id)).toEqual(good);
});

test('a forger does not keep the real messages out', async () => {
  const { author, session } = await pub.admit(invite);
  session.send({ ...author.publish(), timestamp: 1 });
  await session.noted(author.id, 1);
  (await pub.ebt()).send(...author.values);
  await pub.holds(author.id, 1);
});

test('a feed stops at its quota, and keeps what it has', async () => {
  const { author, session } = await pub.admit(invite);
  for (let i = 0; i < 80; i++) session.send(author.publish({ type: 'post', text: 'x'.repeat(7600) }));
  await eventually(async () => (await pub.drops('feed_full')) === 1);
  expect(await pub.history(author.id)).toEqual(author.values.slice(0, 65));
});

test('follows reach two hops, and an unfollow takes the feed out again', async () => {
  const { author, session } = await pub.admit(invite);
  const friend = new Author();
  const far = new Author();
  session.send(author.publish(contact(friend, { following: true })));
  await session.noted(friend.id, 0);
  session.send(friend.publish(contact(far, { following: true })));
  await pub.holds(friend.id, 1);
  session.send(author.publish(contact(friend, { following: false })), { [far.id]: 2 });
  await Promise.all([session.noted(friend.id, -1), session.noted(far.id, -1)]);
  expect(await pub.history(friend.id)).toEqual([]);
});

test('a feed is kept from a peer that its author blocks', async () => {
  const { author, session } = await pub.admit(invite);
  const blocked = new Author();
  session.send(author.publish(contact(blocked, { blocking: true })));
  await pub.holds(author.id, 1);
  await eventually(async () => (await pub.history(author.id, {}, blocked.keys)).length === 0);
});

test('a feed that the operator blocks is dropped, and no invite admits it', async () => {
  const { author, session } = await pub.admit(invite);
  expect((await pub.command('pub', 'block', author.id)).code).toBe(0);
  await session.noted(author.id, -1);
  await expect(pub.redeem(invite, author.id)).rejects.toThrow('blocks');
});

test("a member's metafeed and its subfeeds are replicated, until a tombstone", async () => {
  const { author, session } = await pub.admit(invite);
  const keys = createIdentity();
  const chess = new Author();
  const metafeed = feedId(keys.publicKey, 'bendybutt-v1');
  const writer = await pub.ebt('bendybutt-v1');
  const reader = await pub.ebt('bendybutt-v1');
  session.send(author.publish(announceMetafeed(keys, author.id)));
  await Promise.all([writer.noted(metafeed, 0), reader.noted(metafeed, 0)]);
  reader.send({ [metafeed]: 0 });

  const subfeed = { keys: chess.keys, format: 'classic' };
  const added = addExistingSubfeed({ keys }, { ...subfeed, purpose: 'chess' });
  writer.send(added.bytes);
  await session.noted(chess.id, 0);
  session.send(chess.publish());
  await pub.holds(chess.id, 1);

  const ended = tombstoneSubfeed(
    { keys, previous: added },
    { ...subfeed, addedBy: added.id, reason: 'done' },
  );
  writer.send(ended.bytes);
  await session.noted(chess.id, -1);
  await eventually(() => reader.messages.length === 2);
  expect(reader.messages).toEqual([added.bytes, ended.bytes]);
});

test('a peer that opens EBT sessions without pause is refused', async () => {
  const peer = await pub.dial();
  const errors = [];
  for (let i = 0; i < 100; i++) {
    peer
      .duplex('ebt.replicate', { version: 3, format: 'classic' })
      .listen({ end: (error) => errors.push(error?.message) });
  }
  await eventuallyPasses(() =>
    expect(errors).toContainEqual(expect.stringContaining('Too many EBT sessions')),
  );
});
