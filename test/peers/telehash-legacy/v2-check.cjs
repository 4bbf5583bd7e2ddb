'use strict';
// Stock Telehash v2 nodes start from the seed under test, find each other and exchange data.

const crypto = require('node:crypto');
const { QUIET, expect, runChecks, runScripts } = require('./harness.cjs');

/** Loads thjs with its own pure JavaScript cryptography. */
function loadThjs(network, { padSecret = true } = {}) {
  const forge = require('node-forge');
  // thjs drops leading zero bytes of the ECDH secret, which would break one line in 256 against
  // a correct seed. That secret is the only hex string it decodes with 33 to 63 digits.
  const hexToBytes = (hex) =>
    forge.util.hexToBytes(padSecret && hex.length > 32 ? hex.padStart(64, '0') : hex);
  const curveScripts = ['jsbn', 'jsbn2', 'ec', 'sec', 'prng4', 'rng'].map(
    (name) => `thjs/includes/${name}.js`,
  );
  // The browser name selects the fast big-number multiplication.
  const browser = { navigator: { appName: 'Netscape' }, window: { crypto: crypto.webcrypto } };
  const { thjs, thforge } = runScripts(
    { ...browser, console: QUIET, setTimeout: network.setTimeout, clearTimeout },
    ...curveScripts,
    'thjs/thjs.js',
    'thjs/thforge.js',
  );
  thforge.forge({ ...forge, util: { ...forge.util, hexToBytes } });
  return { thjs, thforge };
}

/** Creates a thjs node with a fresh RSA identity. `entry` is its own seeds-file entry. */
async function createV2Node(network, options = {}) {
  const socket = await network.open(options);
  const { thjs, thforge } = loadThjs(network, options);
  const { publicKey, privateKey } = crypto.generateKeyPairSync('rsa', {
    modulusLength: 2048,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs1', format: 'pem' },
  });
  const core = thjs.hashname({ public: publicKey, private: privateKey }, (path, packet) => {
    if (path.type !== 'ipv4') return; // in particular, no LAN broadcast
    socket.send(
      Buffer.from(typeof packet === 'string' ? packet : packet.bytes(), 'latin1'),
      path.port,
      path.ip,
    );
  });
  socket.onMessage((data, from) =>
    core.receive(data.toString('latin1'), { type: 'ipv4', ip: from.address, port: from.port }),
  );
  const { hashname } = core;
  return {
    core,
    socket,
    thjs,
    thforge,
    privateKey,
    hashname,
    entry: { ip: socket.ip, port: socket.port, hashname, pubkey: publicKey },
  };
}

/** Sends `bodies` from one node to the other on a reliable channel and expects them echoed in order. */
async function echo(report, from, to, bodies) {
  to.core.listen('echo', (error, packet, channel, next) => {
    if (!error && packet.body) channel.send({ js: {}, body: packet.body });
    next();
  });
  const echoed = [];
  let failure;
  const channel = from.core
    .whois(to.hashname)
    .start('echo', { js: {}, body: bodies[0] }, (error, packet, _channel, next) => {
      if (error) {
        failure = error;
        return;
      }
      echoed.push(packet.body);
      // The rest waits for the first echo: until the line is up, thjs queues only one packet.
      if (echoed.length === 1) for (const body of bodies.slice(1)) channel.send({ js: {}, body });
      next();
    });
  await report.until('the echo', () => failure || echoed.length === bodies.length);
  expect(!failure, `channel failed: ${failure}`);
  expect(
    echoed.every((body, i) => body === bodies[i]),
    'echoed data differs',
  );
  return `${bodies.length} x ${bodies[0].length} bytes echoed in order`;
}

async function v2Steps(network, report, entry) {
  const randomBodies = (count, size) =>
    Array.from({ length: count }, () => crypto.randomBytes(size).toString('latin1'));
  const join = async (options) => {
    const node = await createV2Node(network, options);
    // Do not chase the nodes named in link replies: that blocks lookups of them for five seconds.
    node.thjs.defaults.link_k = 0;
    node.core.addSeed({ ip: network.seed.ip, port: network.seed.port, pubkey: entry.pubkey });
    node.seed = node.core.seeds[0];
    node.core.online(() => {});
    await report.until("the seed's open", () => node.seed.lineIn);
    return node;
  };
  const linked = (...nodes) => report.until('a reply to link', () => nodes.every((node) => node.seed.linked));

  let a, b;
  const opened = await report.step('open: both nodes get a line to the seed', async () => {
    a = await join();
    b = await join();
    expect(a.seed.hashname === entry.hashname, `entry hashname should be ${a.seed.hashname}`);
    return a.seed.hashname;
  });
  if (!opened) return;

  await report.step('path: seed answers and ends the channel', async () => {
    let reply;
    await report.until('a reply to path', () => reply, {
      attempt: () => a.seed.raw('path', { js: { priority: 1 } }, (_error, packet) => (reply = packet.js)),
    });
    expect(reply.end === true && !reply.err, `reply was ${JSON.stringify(reply)}`);
    return JSON.stringify(reply);
  });

  // Not in the draft, but thjs 0.0.49 only starts a lookup from nodes it has a link with.
  await report.step('link: seed accepts and offers itself for lookups', async () => {
    await linked(a, b);
    expect(a.seed.seed === true, 'the reply lacks "seed":true');
    return '"seed":true';
  });

  await report.step('seek: a prefix of one node returns it to the other', async () => {
    let see = [];
    const found = () => see.find((address) => address.split(',')[0] === a.hashname);
    return report.until('the first node in see', found, {
      attempt: () => b.seed.seek(a.hashname, (_error, addresses) => (see = addresses)),
    });
  });

  await report.step('peer/connect: nodes meet directly and use a reliable channel', () => {
    // If a relayed open overtook the direct one, the pair would stay on the relay.
    b.core.raw('relay', () => {});
    return echo(report, b, a, randomBodies(10, 1000));
  });

  await report.step('relay: nodes with no direct path exchange data', async () => {
    const c = await join({ seedOnly: true });
    const d = await join({ seedOnly: true });
    await linked(c, d);
    d.core.whois(c.hashname).relayAsk = true; // thjs does not ask by itself when both have public addresses
    return echo(report, d, c, randomBodies(1, 200));
  });
}

/**
 * @param {{seed: {ip: string, port: number, hashname: string, pubkey: string}}} options
 * @returns {Promise<{name: string, ok: boolean, detail: string}[]>}
 */
async function checkV2({ seed }) {
  return runChecks(seed.ip, seed.port, (network, report) => v2Steps(network, report, seed));
}

module.exports = { checkV2, createV2Node };
