'use strict';
// Two stock TeleHash v1 nodes start from the seed under test, find each other and exchange signals.

const crypto = require('node:crypto');
const { setTimeout: sleep } = require('node:timers/promises');
const { QUIET, expect, runChecks, runScripts } = require('./harness.cjs');

const sha1 = (text) => crypto.createHash('sha1').update(text).digest('hex');
const randomEnd = () => crypto.randomBytes(20).toString('hex');

/**
 * Creates a telehash@0.0.0 switch; `boot()` contacts the seed. Its ten second upkeep timer is
 * off, because each round replaces its tap at the seed: call `core.scanlines()` for one round.
 */
async function createV1Node(network, options) {
  const socket = await network.open(options);
  const udp = { on() {}, send: (data, _offset, _length, port, ip) => socket.send(data, port, ip) };
  const replaced = { sys: require('node:util'), dns: {}, dgram: { createSocket: () => udp } };
  const { exports: telehash } = runScripts(
    {
      exports: {},
      require: (name) => replaced[name] ?? require(name),
      console: QUIET,
      Buffer,
      setInterval() {},
    },
    'telehash-v1',
  );
  const core = telehash.createSwitch(socket.port, network.seed.ip, network.seed.port);
  core.bootEndpoint = network.seed.ipp;

  const inbox = [];
  socket.onMessage((data, from) => {
    inbox.push({ from: `${from.address}:${from.port}`, telex: JSON.parse(data) });
    core.recv(data, from);
  });
  return {
    core,
    socket,
    ipp: socket.ipp,
    end: sha1(socket.ipp),
    boot: () => core.startBootstrap(),
    send: (to, fields) => core.send(Object.assign(new telehash.Telex(to), fields)),
    lineTo: (ipp) => core.master[sha1(ipp)],
    received: (from, match) => inbox.find((entry) => entry.from === from && match(entry.telex))?.telex,
  };
}

async function v1Steps(network, report) {
  const seed = network.seed.ipp;
  const a = await createV1Node(network);
  const b = await createV1Node(network);

  const join = async (node) => {
    await report.until('a reply carrying _to', () => node.core.connected, { attempt: node.boot });
    expect(node.core.selfipp === node.ipp, `_to was ${node.core.selfipp}, expected ${node.ipp}`);
    node.core.scanlines(); // announces the node with .see and taps its own end for +pop
    return `_to ${node.ipp}`;
  };
  if (!(await report.step('startup: first node learns its address', () => join(a)))) return;

  await report.step('line: _line is the product of both rings', async () => {
    const { _line } = await report.until('a telex with _line', () => a.received(seed, (t) => t._line));
    const { ringout, ringin } = a.lineTo(seed);
    expect(
      _line === ringout * ringin && ringin >= 1 && ringin <= 32768,
      `_line ${_line} does not fit ring ${ringout}`,
    );
    return `${ringout} x ${ringin} = ${_line}`;
  });

  await report.step('_br: seed reports bytes received', async () => {
    const { _br } = await report.until('a positive _br', () =>
      a.received(seed, (t) => Number.isInteger(t._br) && t._br > 0),
    );
    return `_br ${_br}`;
  });

  await report.step('.see: seed makes itself visible', async () => {
    await report.until(`${seed} in a .see`, () => a.lineTo(seed).visible);
    return seed;
  });

  if (!(await report.step('startup: second node learns its address', () => join(b)))) return;

  await report.step('dial: seed names the first node to the second', async () => {
    const telex = await report.until(
      `${a.ipp} in a .see`,
      () => b.received(seed, (t) => t['.see']?.includes(a.ipp)),
      {
        attempt: () => b.send(seed, { '+end': a.end }),
      },
    );
    return telex['.see'].join(' ');
  });

  await report.step('+pop: seed forwards the request to the tapping node', async () => {
    const telex = await report.until('a forwarded +pop', () =>
      a.received(seed, (t) => t['+pop'] === `th:${b.ipp}`),
    );
    return `${telex['+pop']} at _hop ${telex._hop}`;
  });

  await report.step('line: the two nodes connect directly', async () => {
    const line = () => a.lineTo(b.ipp)?.line;
    return `_line ${await report.until('a shared line', () => line() === b.lineTo(a.ipp)?.line && line())}`;
  });

  // Every value is fresh, so a seed that suppresses duplicate signals still forwards retries.
  const end = randomEnd();
  const signal = (fields) => b.send(seed, { '+end': end, '+check': randomEnd(), _hop: 1, ...fields });
  const tapped = await report.step('tap: a matching signal is forwarded', async () => {
    const telex = await report.until(
      'the signal',
      () => a.received(seed, (t) => t['+end'] === end && t['+check']),
      {
        attempt() {
          a.send(seed, { '.tap': [{ is: { '+end': end }, has: ['+check'] }] });
          network.setTimeout(signal, 50);
        },
      },
    );
    expect(telex._hop === 2, `_hop was ${telex._hop}, expected 2`);
    return '_hop 1 became 2';
  });
  if (!tapped) return;

  await report.step('tap: other ends and _hop 4 are not forwarded', async () => {
    signal({ '+unwanted': 'other end', '+end': randomEnd() });
    signal({ '+unwanted': '_hop 4', _hop: 4 });
    await report.until('a later signal', () => a.received(seed, (t) => t['+marker']), {
      attempt: () => signal({ '+marker': 'last' }),
    });
    await sleep(200);
    const leaked = a.received(seed, (t) => t['+unwanted']);
    expect(!leaked, `forwarded: ${leaked?.['+unwanted']}`);
    return 'both withheld';
  });
}

/** @returns {Promise<{name: string, ok: boolean, detail: string}[]>} */
async function checkV1({ host, port }) {
  return runChecks(host, port, v1Steps);
}

module.exports = { checkV1, createV1Node };
