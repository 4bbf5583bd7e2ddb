'use strict';
// What a router has to do for stock endpoints. Each case gives a detail string or throws.

const assert = require('node:assert');
const crypto = require('node:crypto');
const dgram = require('node:dgram');
const { once } = require('node:events');
const net = require('node:net');
const { setTimeout: sleep } = require('node:timers/promises');
const { deliversBox } = require('./box-case.cjs');
const {
  Endpoint,
  TRANSPORTS,
  WRITE_BYTES,
  addressOf,
  bindAddressFor,
  pathOf,
  sendStream,
} = require('./endpoint.cjs');
const { generateId, loadStock } = require('./stock.cjs');

const CIPHER_SETS = ['1a', '2a', '3a'];
const SILENCE_MS = 700;
const STREAM_BYTES = 1024 * 1024;

const cipherSetsOf = (router) => CIPHER_SETS.filter((csid) => router.keys[csid]);

/** An endpoint on the router's highest cipher set, for cases that are not about cipher sets. */
async function anyEndpoint(router, type) {
  return Endpoint.connect(router, type, await generateId(cipherSetsOf(router).slice(-1)));
}

async function links(router, type, csids) {
  const endpoint = await Endpoint.connect(router, type, await generateId(csids));
  await endpoint.askPath(); // Proves the channel keys in both directions.
  return `up on ${endpoint.router.csid}`;
}

async function answersPath(router, type) {
  const endpoint = await anyEndpoint(router, type);
  const { path } = await endpoint.askPath();
  // An http client has no address of its own to be told about.
  if (type !== 'http') {
    const port =
      type === 'udp4' ? endpoint.transport.server.address().port : endpoint.router.pipes[0].sock.localPort;
    assert(path?.type === type && path.port === port, `${JSON.stringify(path)} is not ${type} port ${port}`);
  }
  return JSON.stringify(path ?? null);
}

async function bridges(router, fromType, toType) {
  const sender = await anyEndpoint(router, fromType);
  const receiver = await anyEndpoint(router, toType);
  await sendStream(await sender.linkTo(receiver), receiver, crypto.randomBytes(STREAM_BYTES));
  for (const { transport } of [sender, receiver]) {
    const dialled = Object.values(transport.pipes).map((pipe) => addressOf(pipe.path));
    assert(
      dialled.every((address) => router.paths.map(addressOf).includes(address)),
      'went direct',
    );
  }
  return `${STREAM_BYTES} bytes intact`;
}

/** Links, vanishes, and comes back at once with the same identity on a new port. */
async function restartedEndpoint(router, type) {
  const id = await generateId(cipherSetsOf(router).slice(-1));
  const first = await Endpoint.connect(router, type, id);
  await first.askPath();
  first.close();
  return Endpoint.connect(router, type, id);
}

async function relinks(router, type) {
  await (await restartedEndpoint(router, type)).askPath();
  return 'up again';
}

async function reachesRestarted(router, type) {
  const restarted = await restartedEndpoint(router, type);
  const caller = await anyEndpoint(router, type);
  await sendStream(await caller.linkTo(restarted), restarted, crypto.randomBytes(WRITE_BYTES));
  return 'connect and bridged packets reach the new address';
}

/**
 * A stock endpoint of EVEN order never adopts an even `at`, and answers every one it receives.
 * When it restarts with its clock behind its old `at`, a router that only repeats that old value
 * trades handshakes with it without pause.
 */
async function settlesAfterRestart(router, type) {
  const { base32 } = loadStock();
  const csid = cipherSetsOf(router).at(-1);
  const isEven = (id) => base32.decode(id.keys[csid]).compare(base32.decode(router.keys[csid])) < 0;
  let id;
  for (let tries = 0; tries < 5000 && !(id && isEven(id)); tries++) id = await generateId([csid]);
  assert(isEven(id), 'found no key lower than the router key');

  const first = await Endpoint.connect(router, type, id);
  first.router.x.at(first.router.x.at() + 1000);
  first.router.sync();
  await sleep(SILENCE_MS / 2);
  first.close();

  const { mesh } = await Endpoint.connect(router, type, id);
  const { receive } = mesh;
  let handshakes = 0;
  mesh.receive = (packet, pipe) => {
    if (packet.head.length === 1) handshakes++;
    receive.call(mesh, packet, pipe);
  };
  await sleep(SILENCE_MS);
  const detail = `${handshakes} more handshakes in ${SILENCE_MS} ms`;
  assert(handshakes <= 10, detail);
  return detail;
}

/** Packets that nobody should answer, each both plain and cloaked. */
function junkPackets() {
  const { lob } = loadStock();
  const packets = [
    Buffer.from([0]),
    Buffer.from([0, 200, 1, 2, 3]), // The head is longer than the packet.
    crypto.randomBytes(300),
    lob.encode({ type: 'junk' }, crypto.randomBytes(40)),
    lob.encode(null, crypto.randomBytes(5)), // Shorter than a token.
    lob.encode(null, crypto.randomBytes(100)), // An unknown token.
  ];
  for (const csid of [...CIPHER_SETS, 'ff']) {
    for (const size of [10, 700]) {
      packets.push(lob.encode(Buffer.from(csid, 'hex'), crypto.randomBytes(size)));
    }
  }
  return packets.flatMap((packet) => [packet, lob.cloak(packet)]);
}

/** Each sends packets from a bare socket and gives what came back. */
const sendRaw = {
  async udp4(path, packets) {
    const replies = [];
    const socket = dgram.createSocket('udp4').on('message', (reply) => replies.push(reply));
    await once(socket.bind(0, bindAddressFor(path)), 'listening');
    for (const packet of packets) socket.send(packet, path.port, path.ip);
    await sleep(SILENCE_MS);
    socket.close();
    return replies;
  },

  // Hanging up counts as silence, and so do chunk acks (zero bytes).
  async tcp4(path, packets) {
    const replies = [];
    const sockets = [];
    for (const packet of packets) {
      const socket = net.connect(path.port, path.ip).on('data', (reply) => replies.push(reply));
      await once(socket, 'connect');
      sockets.push(socket.on('error', () => {}));
      const chunks = loadStock().lob.chunking();
      chunks.pipe(socket);
      chunks.send(packet);
    }
    await sleep(SILENCE_MS);
    for (const socket of sockets) socket.destroy();
    return replies.filter((reply) => reply.some((byte) => byte !== 0));
  },
};

async function ignoresJunk(router, type) {
  const packets = junkPackets();
  const replies = await sendRaw[type](pathOf(router, type), packets);
  assert(replies.length === 0, `${replies.length} replies to junk`);
  await anyEndpoint(router, type).catch((err) => assert.fail(`silent, but afterwards ${err.message}`));
  return `${packets.length} packets unanswered, and it still links`;
}

async function hashnameMatches(router) {
  assert.strictEqual(loadStock().hashname.fromKeys(router.keys), router.hashname);
  assert(cipherSetsOf(router).length > 0, 'no known cipher set in keys');
  assert(
    router.paths.some((path) => path.type in TRANSPORTS),
    'no known transport in paths',
  );
  return router.hashname;
}

function listCases(router) {
  const types = Object.keys(TRANSPORTS).filter((type) => pathOf(router, type));
  const sockets = types.filter((type) => type in sendRaw);
  const bridged = [
    ['udp4', 'udp4'],
    ['udp4', 'tcp4'],
    ['tcp4', 'udp4'],
    ['tcp4', 'tcp4'],
    ['http', 'udp4'],
  ].filter((pair) => pair.every((type) => types.includes(type)));
  const cases = [];
  const add = (name, run, ...args) => cases.push({ name, run: () => run(router, ...args) });

  add('link JSON is consistent', hashnameMatches);
  for (const type of types) {
    for (const csid of cipherSetsOf(router)) add(`link ${csid} over ${type}`, links, type, [csid]);
  }
  for (const type of types.slice(0, 1)) add('link with all three keys', links, type, CIPHER_SETS);
  for (const type of types) add(`path channel over ${type}`, answersPath, type);
  for (const [from, to] of bridged) add(`bridge 1 MiB from ${from} to ${to}`, bridges, from, to);
  for (const type of sockets) add(`relink after restart over ${type}`, relinks, type);
  for (const type of sockets) add(`reachable after restart over ${type}`, reachesRestarted, type);
  for (const type of types.slice(0, 1)) add('handshakes settle after restart', settlesAfterRestart, type);
  for (const type of types.slice(0, 1)) add('box for an absent endpoint', deliversBox, type);
  // Last, because junk may bring a router down.
  for (const type of sockets) add(`silent to junk over ${type}`, ignoresJunk, type);
  return cases;
}

module.exports = { listCases };
