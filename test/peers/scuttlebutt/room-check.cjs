// Checks a room with the stock clients: node room-check.cjs ADDRESS [ADDRESS_OF_A_SECOND_REPLICA]
const assert = require('node:assert/strict');
const crypto = require('node:crypto');
const pull = require('pull-stream');
const pushable = require('pull-pushable');
const ssbKeys = require('ssb-keys');
const {
  Run,
  WAIT_MS,
  call,
  collect,
  errorOf,
  hangUp,
  ignore,
  messageOf,
  need,
  openDuplex,
  until,
  watch,
  withTimeout,
  report,
} = require('./stock.cjs');

const TUNNEL_BYTES = 2 * 1024 * 1024;

function feedIdOf(address) {
  const key = /~shs:([A-Za-z0-9+/]{43}=)/.exec(address)?.[1];
  if (!key) throw new TypeError(`not a multiserver address: ${address}`);
  return `@${key}.ed25519`;
}

/** Connects ssb-room-client and waits until it has accepted the server as a room. */
async function enterRoom(run, address) {
  const client = run.client('room');
  const discovered = watch(client.roomClient.discoveredAttendants());
  await call(client.conn.connect, address);
  const room = await until('ssb-room-client to recognise a room', () =>
    client.tunnel.getRoomsMap().get(feedIdOf(address)),
  );
  const discover = (other) => discovered.find('the other client to be listed', (a) => a.key === other.id);
  return { id: client.id, client, room, discover };
}

async function checkRoom({ address, address2 = address }) {
  const portal = feedIdOf(address);
  const run = new Run();
  const assertStillAnswers = (rpc) =>
    withTimeout(call(rpc.tunnel.isRoom), WAIT_MS, 'a later call to be answered');
  let alice, bob, bobsAddress, tunnel;

  await run.check('recognised as a room by ssb-room-client', async () => {
    assert.equal(feedIdOf(address2), portal, 'replicas of one room must share one key');
    alice = await enterRoom(run, address);
    bob = await enterRoom(run, address2);
    return JSON.stringify(alice.room.roomMetadata);
  });

  await run.check('two room clients discover each other', async () => {
    need(bob, 'two clients in the room');
    bobsAddress = (await alice.discover(bob)).address;
    await bob.discover(alice);
  });

  await run.check('tunnel carries 2 MiB intact, both ways', async () => {
    tunnel = await call(
      need(alice, 'a client').client.conn.connect,
      need(bobsAddress, 'a discovered client'),
    );
    const sent = crypto.randomBytes(TUNNEL_BYTES);
    const echo = openDuplex(tunnel.echo.bytes);
    for (let at = 0; at < sent.length; at += 65_536) echo.send(Buffer.from(sent.subarray(at, at + 65_536)));
    const received = Buffer.concat(await collect(pull(echo.source, pull.take(sent.length / 65_536))));
    assert(received.equals(sent), `the ${received.length} bytes that came back differ from those sent`);
  });

  await run.check("tunnel names the caller's real id as origin", async () => {
    need(bobsAddress, 'a discovered client');
    const requests = [];
    bob.client.tunnel.connect.hook(function (connect, args) {
      requests.push(args[0]);
      return connect.apply(this, args);
    });
    const caller = await run.dial(address);
    openDuplex(caller.rpc.tunnel.connect, { portal, target: bob.id, origin: alice.id });
    const request = await until('tunnel.connect to reach the target', () => requests[0]);
    assert.equal(request.origin, caller.id, 'the room passed on an origin that the caller made up');
    assert.equal(request.portal, portal);
  });

  await run.check('tunnel ends when its target leaves the room', async () => {
    const keepOpen = () => ({ source: pushable(), sink: pull.drain(ignore, ignore) });
    const leaver = await enterRoom(run, address2);
    const caller = await run.dial(address);
    await watch(caller.rpc.tunnel.endpoints()).find('the target to be listed', (ids) =>
      ids.includes(leaver.id),
    );
    const reached = new Promise((resolve) =>
      leaver.client.tunnel.connect.hook(() => (resolve(), keepOpen())),
    );
    const ended = collect(openDuplex(caller.rpc.tunnel.connect, { portal, target: leaver.id }).source).catch(
      ignore,
    );
    await withTimeout(reached, WAIT_MS, 'tunnel.connect to reach the target');
    await run.stop(leaver.client);
    await withTimeout(ended, WAIT_MS, 'the tunnel to end');
    await assertStillAnswers(caller.rpc);
  });

  await run.check('tunnel to an absent peer errors', async () => {
    const { rpc } = await run.dial(address);
    const { source } = openDuplex(rpc.tunnel.connect, { portal, target: ssbKeys.generate().id });
    const err = await errorOf(collect(source), 'tunnel.connect');
    await assertStillAnswers(rpc);
    return messageOf(err);
  });

  await run.check('tunnel.endpoints shows a join and a leave', async () => {
    const observer = await run.dial(address);
    const lists = watch(observer.rpc.tunnel.endpoints());
    await lists.find('the first list', Array.isArray);
    const visitor = await run.dial(address2);
    watch(visitor.rpc.tunnel.endpoints());
    await lists.find('a list with the visitor', (ids) => ids.includes(visitor.id));
    await hangUp(visitor.rpc);
    await until('a list without the visitor', () => !lists.items.at(-1).includes(visitor.id));
  });

  await run.check('wrong network key is refused', async () => {
    const networkKey = crypto.randomBytes(32).toString('base64');
    await errorOf(run.dial(address, { networkKey }), 'the handshake');
    await run.dial(address); // a server that is simply down must not pass
  });

  await run.check('unknown method gives an error and keeps the connection', async () => {
    const { rpc } = await run.dial(address);
    const errors = [
      await errorOf(call(rpc.unknown.async), 'an unknown async method'),
      await errorOf(collect(rpc.unknown.source()), 'an unknown source method'),
      await errorOf(collect(openDuplex(rpc.unknown.duplex).source), 'an unknown duplex method'),
    ];
    await assertStillAnswers(rpc);
    // Clients recognise a missing method by this wording alone.
    for (const err of errors) assert.match(messageOf(err), /not in list of allowed methods$/);
  });

  await run.check('gossip.ping answers with a timestamp', async () => {
    const { rpc } = await run.dial(address);
    const ping = openDuplex(rpc.gossip.ping, { timeout: 300_000 });
    ping.send(Date.now());
    const pong = await watch(ping.source).find('a pong');
    assert(Number.isFinite(pong) && Math.abs(pong - Date.now()) < 60_000, `not the time in ms: ${pong}`);
  });

  await run.check('rooms2: room.metadata describes an open room', async () => {
    const { rpc } = await run.dial(address);
    const metadata = await call(rpc.room.metadata);
    assert.equal(typeof metadata.name, 'string', 'name must be a string');
    assert.equal(typeof metadata.membership, 'boolean', 'membership must be a boolean');
    assert(Array.isArray(metadata.features), 'features must be an array');
    for (const feature of ['tunnel', 'room1']) {
      assert(metadata.features.includes(feature), `no feature "${feature}"`);
    }
    return JSON.stringify(metadata);
  });

  await run.check('rooms2: room.attendants shows state, a join and a leave', async () => {
    const observer = await run.dial(address);
    const events = watch(observer.rpc.room.attendants());
    assert.equal((await events.find('the first event')).type, 'state');
    const visitor = await run.dial(address2);
    const state = await watch(visitor.rpc.room.attendants()).find("the visitor's first event");
    assert.equal(state.type, 'state');
    assert(state.ids.includes(observer.id), 'state omits an attendant who was already there');
    await events.find('"joined"', (event) => event.type === 'joined' && event.id === visitor.id);
    await hangUp(visitor.rpc);
    await events.find('"left"', (event) => event.type === 'left' && event.id === visitor.id);
  });

  return run.finish();
}

checkRoom({ address: process.argv[2], address2: process.argv[3] }).then(report);
