// Checks a pub with the stock clients. It takes an invite with four uses, and prints the results as JSON.
const assert = require('node:assert/strict');
const crypto = require('node:crypto');
const { setTimeout: sleep } = require('node:timers/promises');
const pull = require('pull-stream');
const ssbKeys = require('ssb-keys');
const validate = require('ssb-validate');
const { Run, call, collect, hangUp, ignore, need, openDuplex, report, until, watch } = require('./stock.cjs');

const FEED_LENGTH = 200;
const BLOB_BYTES = 300_000;
const TEXTS = ['plain', 'café ñandú', 'привет', '你好世界', '🦀🌊', 'quote " slash \\ line\n\u2028'];

function parseInvite(invite) {
  const match = /^(.+):(\d+):@(.{44})\.ed25519~(.{44})$/.exec(invite);
  if (!match) throw new TypeError('not a legacy invite code (host:port:@key.ed25519~seed)');
  const [, host, port, key, seed] = match;
  return {
    pubId: `@${key}.ed25519`,
    address: `net:${host}:${port}~shs:${key}`,
    inviteKeys: ssbKeys.generate('ed25519', Buffer.from(seed, 'base64')),
  };
}

const post = (n) => ({ type: 'post', text: `${n} ${TEXTS[n % TEXTS.length]}` });

/** Signs a feed of posts without a database. */
function signFeed(keys, length) {
  let state = validate.initial();
  for (let n = 0; n < length; n++) state = validate.appendNew(state, null, keys, post(n), Date.now() + n);
  return state.queue;
}

/** Publishes posts until the client's feed is `length` long, and returns the whole feed. */
async function fillFeed(client, length) {
  const feed = await collect(client.createHistoryStream({ id: client.id }));
  while (feed.length < length) {
    // ssb-db2 orders a history by timestamp, so two messages must not share one.
    const timestamp = Math.max(Date.now(), (feed.at(-1)?.value.timestamp ?? 0) + 1);
    feed.push(await call(client.db.create, { content: post(feed.length), timestamp }));
  }
  return feed;
}

/** Compares as JSON text, because the order of keys is part of a signed message. */
function assertSameMessages(actual, expected) {
  assert.equal(actual.length, expected.length, `got ${actual.length} messages, expected ${expected.length}`);
  expected.forEach(({ key, value }, i) => {
    assert.equal(
      JSON.stringify(actual[i].value),
      JSON.stringify(value),
      `message ${value.sequence} was altered`,
    );
    assert.equal(actual[i].key, key, `message ${value.sequence} has the wrong id`);
  });
}

async function checkPub({ invite }) {
  const { pubId, address, inviteKeys } = parseInvite(invite);
  const run = new Run();
  const history = (rpc, options) => collect(rpc.createHistoryStream(options));
  const untilStored = (rpc, id, seq) =>
    until(`the pub to store message ${seq}`, async () => (await history(rpc, { id, seq, limit: 1 })).length);

  async function redeem(feed) {
    const { client, rpc } = await run.dial(address, { keys: inviteKeys });
    const follow = await call(rpc.invite.use, { feed });
    await run.stop(client);
    return follow;
  }

  const bobsKeys = ssbKeys.generate();
  const blob = crypto.randomBytes(BLOB_BYTES);
  let reader, alice, alicesFeed, blobId, bob;

  await run.check('invite is redeemed and the follow message is valid', async () => {
    const follow = await redeem(bobsKeys.id);
    const { value } = follow;
    const before = value.sequence === 1 ? null : { id: value.previous, sequence: value.sequence - 1 };
    assert.ifError(validate.checkInvalid(before, null, value) || null);
    assert.equal(follow.key, validate.id(value), 'key is not the id of the message');
    assert.equal(value.author, pubId, 'the follow is not by the pub');
    const { type, contact, following, pub } = value.content;
    assert.deepEqual([type, contact, following, pub], ['contact', bobsKeys.id, true, true]);
    reader = (await run.dial(address, { keys: bobsKeys })).rpc;
    await untilStored(reader, pubId, value.sequence);
    assertSameMessages(await history(reader, { id: pubId, seq: value.sequence, limit: 1 }), [follow]);
  });

  await run.check('ssb-invite-client accepts the invite', async () => {
    const client = run.client('ebt');
    await call(client.invite.accept, invite);
    await Promise.all(client.peers[pubId].map(hangUp)); // that connection is under the invite's key
    alice = client;
  });

  await run.check(`A uploads ${FEED_LENGTH} messages by EBT`, async () => {
    need(alice && reader, 'redeemed invites');
    const feed = await fillFeed(alice, FEED_LENGTH);
    alice.ebt.request(alice.id, true);
    await call(alice.connect, address);
    await untilStored(reader, alice.id, FEED_LENGTH);
    alicesFeed = feed;
  });

  await run.check('A pushes a blob and the pub fetches it', async () => {
    need(reader && alice?.peers[pubId].length, 'A and B connected');
    const id = await call((cb) => pull(pull.once(blob), alice.blobs.add(cb)));
    await call(alice.blobs.push, id);
    // Not blobs.has: a pub may take that for a want, and fetch the blob for that reason.
    await until(
      'the pub to store the blob',
      async () => (await collect(reader.blobs.get(id)).catch(ignore))?.length,
    );
    blobId = id;
  });

  await run.stop(alice); // from here on only the pub has A's data

  await run.check('A offline: B gets every message by createHistoryStream', async () => {
    need(alicesFeed, "A's upload");
    assertSameMessages(await history(reader, { id: alice.id }), alicesFeed);
  });

  await run.check('createHistoryStream: seq is inclusive; limit and keys are obeyed', async () => {
    const expected = need(alicesFeed, "A's upload").slice(99, 102);
    assertSameMessages(await history(reader, { id: alice.id, seq: 100, limit: 3 }), expected);
    const values = await history(reader, { id: alice.id, sequence: 100, limit: 3, keys: false });
    assertSameMessages(
      values.map((value) => ({ key: validate.id(value), value })),
      expected,
    );
    assert.deepEqual(
      await history(reader, { id: ssbKeys.generate().id }),
      [],
      'an unknown feed must be empty',
    );
  });

  await run.check('A offline: B gets every message by EBT', async () => {
    need(alicesFeed, "A's upload");
    await hangUp(reader); // B keeps one connection at a time
    bob = run.client('ebt', { keys: bobsKeys });
    bob.ebt.request(alice.id, true);
    reader = await call(bob.connect, address);
    const complete = async () => (await call(bob.ebt.clock, { format: 'classic' }))[alice.id] === FEED_LENGTH;
    await until(`B to hold ${FEED_LENGTH} messages`, complete);
    assertSameMessages(await history(bob, { id: alice.id }), alicesFeed);
  });

  await run.check('A offline: B gets the blob', async () => {
    await call(need(bob, 'B connected').blobs.want, need(blobId, "A's blob"));
    assert(Buffer.concat(await collect(bob.blobs.get(blobId))).equals(blob), 'the blob was altered');
    assert.equal(await call(reader.blobs.has, blobId), true, 'blobs.has denies the blob');
  });

  await run.check('a client without EBT uploads by createHistoryStream', async () => {
    const keys = ssbKeys.generate();
    const feed = signFeed(keys, 10);
    const carol = run.client('history', { keys, feed });
    await redeem(carol.id);
    const rpc = await call(carol.connect, address);
    // Such a client opens by asking for feeds, which is the pub's cue to ask in return.
    watch(rpc.createHistoryStream({ id: pubId, seq: 1, live: true, keys: false }));
    await untilStored(rpc, carol.id, feed.length);
    assertSameMessages(await history(rpc, { id: carol.id }), feed);
  });

  await run.check('a forged message is not stored', async () => {
    const keys = ssbKeys.generate();
    const [genuine, second] = signFeed(keys, 2);
    const forged = { ...second.value, content: { type: 'post', text: 'changed after signing' } };

    await redeem(keys.id);
    const { rpc } = await run.dial(address, { keys });
    const ebt = openDuplex(rpc.ebt.replicate, { version: 3, format: 'classic' });
    const notes = watch(ebt.source);
    await notes.find("the pub's first clock");
    ebt.send({ [keys.id]: 2 << 1 }); // "I hold 2 messages"
    await notes.find('the pub to ask for the feed', (clock) => clock[keys.id] === 0);
    ebt.send(genuine.value);
    await untilStored(rpc, keys.id, 1); // proves that this route does store good messages
    ebt.send(forged);
    await sleep(1_000);
    // B does the asking, since the pub may have hung up on the forger.
    const stored = await history(need(reader, 'B connected'), { id: keys.id });
    assertSameMessages(stored, [genuine]);
  });

  return run.finish();
}

checkPub({ invite: process.argv[2] }).then(report);
