'use strict';
// The historic sources run unmodified in a vm context, which gives them a quiet console and
// timers we can cancel. They never load their default seeds, and they can only send to the
// seed under test and to each other.

const dgram = require('node:dgram');
const { once } = require('node:events');
const fs = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');
const vm = require('node:vm');

const RUN_LIMIT_MS = 120_000;
const STEP_LIMIT_MS = 30_000;
const QUIET = { log() {} };

/** Runs files of an installed package as one script in a fresh context, and returns `globals`. */
function runScripts(globals, ...files) {
  const source = files.map((file) => fs.readFileSync(require.resolve(file), 'utf8')).join('\n;');
  // A function scope keeps their top-level names out of the context, where access is slow.
  vm.runInNewContext(`(function () {${source}\n})()`, globals, { filename: require.resolve(files.at(-1)) });
  return globals;
}

/** The UDP sockets and timers of one run, and the destinations they may reach. */
class Network {
  /** Uses the local IPv4 address that routes to the seed. Sends nothing. */
  static async toward(host, port) {
    const probe = dgram.createSocket('udp4');
    try {
      probe.connect(port, host);
      await once(probe, 'connect');
      return new Network(probe.address().address, probe.remoteAddress());
    } finally {
      probe.close();
    }
  }

  constructor(localIp, seed) {
    this.localIp = localIp;
    this.seed = { ip: seed.address, port: seed.port, ipp: `${seed.address}:${seed.port}` };
    this.allowed = new Set([this.seed.ipp]);
    this.errors = [];
    this.sockets = [];
    this.timers = new Set();
  }

  /** Historic nodes throw on input they dislike: record that instead of ending the process. */
  guard(action) {
    try {
      action();
    } catch (error) {
      this.errors.push(String(error?.message ?? error));
    }
  }

  setTimeout = (action, ms) => {
    const timer = setTimeout(() => this.guard(action), ms);
    this.timers.add(timer);
    return timer;
  };

  /** Opens a socket. With `seedOnly` it cannot reach other nodes, as if behind a hostile NAT. */
  async open({ port = 0, seedOnly = false } = {}) {
    const socket = dgram.createSocket('udp4');
    this.sockets.push(socket);
    socket.bind(port, this.localIp);
    await once(socket, 'listening');
    const bound = socket.address().port;
    const ipp = `${this.localIp}:${bound}`;
    this.allowed.add(ipp);
    return {
      ip: this.localIp,
      port: bound,
      ipp,
      onMessage: (handler) => socket.on('message', (data, from) => this.guard(() => handler(data, from))),
      send: (data, toPort, toIp) => {
        const to = `${toIp}:${toPort}`;
        if (seedOnly ? to === this.seed.ipp : this.allowed.has(to)) {
          socket.send(data, Number(toPort), toIp, () => {});
        }
      },
    };
  }

  close() {
    for (const timer of this.timers) clearTimeout(timer);
    for (const socket of this.sockets) socket.close();
  }
}

/** Collects results and keeps the whole run inside RUN_LIMIT_MS. */
class Report {
  results = [];
  deadline = Date.now() + RUN_LIMIT_MS;

  /** `body` returns a detail string on success and throws on failure. */
  async step(name, body) {
    try {
      this.results.push({ name, ok: true, detail: await body() });
    } catch (error) {
      this.results.push({ name, ok: false, detail: error.message });
    }
    return this.results.at(-1).ok;
  }

  /** Polls until `probe` returns something truthy. `attempt` runs at once, then every second. */
  async until(what, probe, { attempt } = {}) {
    const end = Math.min(Date.now() + STEP_LIMIT_MS, this.deadline);
    let nextAttempt = 0;
    for (;;) {
      const value = probe();
      if (value) return value;
      if (Date.now() >= end) throw new Error(`timed out waiting for ${what}`);
      if (attempt && Date.now() >= nextAttempt) {
        nextAttempt = Date.now() + 1000;
        attempt();
      }
      await sleep(20);
    }
  }
}

function expect(condition, message) {
  if (!condition) throw new Error(message);
}

async function runChecks(host, port, steps) {
  const report = new Report();
  let network;
  try {
    network = await Network.toward(host, port);
    await steps(network, report);
    await report.step('historic nodes raise no exception', () => {
      expect(network.errors.length === 0, [...new Set(network.errors)].join('; '));
      return 'none raised';
    });
  } catch (error) {
    report.results.push({ name: 'setup', ok: false, detail: error.message });
  } finally {
    network?.close();
  }
  return report.results;
}

module.exports = { Network, QUIET, expect, runChecks, runScripts };
