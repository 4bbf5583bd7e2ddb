// The stock clients. They listen on no port, dial only what they are given, and keep their data in a temporary folder.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { promisify } = require('node:util');
const pull = require('pull-stream');
const pushable = require('pull-pushable');
const SecretStack = require('secret-stack');
const ssbKeys = require('ssb-keys');

const NETWORK_KEY = require('ssb-caps').shs;
const RUN_BUDGET_MS = 200_000; // all cases of one run together
const CASE_BUDGET_MS = 60_000;
const WAIT_MS = 30_000; // one expected event

function withTimeout(promise, ms, what) {
  let timer;
  const expiry = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error(`timed out waiting for ${what}`)), ms);
  });
  return Promise.race([promise, expiry]).finally(() => clearTimeout(timer));
}

/** Polls until the condition gives a truthy value, and returns that value. */
async function until(what, condition, ms = WAIT_MS) {
  const deadline = Date.now() + ms;
  do {
    const value = await withTimeout(condition(), ms, what);
    if (value) return value;
    await sleep(50);
  } while (Date.now() < deadline);
  throw new Error(`timed out waiting for ${what}`);
}

/** Errors that crossed muxrpc are plain objects, and a server may send any JSON as one. */
const messageOf = (err) => String(err?.message ?? JSON.stringify(err));

const call = (method, ...args) => promisify(method)(...args);
const collect = (source) => call((cb) => pull(source, pull.collect(cb)));
const ignore = () => {};

/** Resolves to the error a call ends with; fails if it succeeds or stays unanswered. */
function errorOf(promise, what) {
  const outcome = promise.then(
    () => assert.fail(`${what} gave no error`),
    (err) => err,
  );
  return withTimeout(outcome, WAIT_MS, `an error from ${what}`);
}

/** Records a live stream. `find(what, test)` waits for a matching item. */
function watch(source) {
  const items = [];
  let failure;
  pull(
    source,
    pull.drain(
      (item) => void items.push(item),
      (err) => (failure = err),
    ),
  );
  const find = (what, test = () => true) =>
    until(what, () => {
      if (failure) throw new Error(`stream failed before ${what}: ${messageOf(failure)}`);
      return items.find(test);
    });
  return { items, find };
}

/** Opens a duplex call. Returns its incoming stream and a function that writes to it. */
function openDuplex(method, ...args) {
  const duplex = method(...args, ignore);
  const outgoing = pushable();
  pull(outgoing, duplex.sink);
  return { source: duplex.source, send: (item) => outgoing.push(item) };
}

/** A secret-stack client can call only what its own manifest names, so this names them. */
const bareManifest = {
  manifest: {
    createHistoryStream: 'source',
    blobs: { get: 'source', has: 'async' },
    ebt: { replicate: 'duplex' },
    gossip: { ping: 'duplex' },
    invite: { use: 'async' },
    room: { metadata: 'async', attendants: 'source' },
    tunnel: { isRoom: 'async', endpoints: 'source', connect: 'duplex' },
    unknown: { async: 'async', source: 'source', duplex: 'duplex' },
  },
  init: () => ({}),
};

/** Sends back whatever it is sent; called through a tunnel. */
const echoPlugin = {
  name: 'echo',
  manifest: { bytes: 'duplex' },
  permissions: { anonymous: { allow: ['bytes'] } },
  init: () => ({
    bytes() {
      const source = pushable();
      return {
        source,
        sink: pull.drain(
          (chunk) => source.push(chunk),
          () => source.end(),
        ),
      };
    },
  }),
};

/** Serves `config.feed` from memory, as a client from before EBT would. */
const historyPlugin = {
  manifest: { createHistoryStream: 'source' },
  permissions: { anonymous: { allow: ['createHistoryStream'] } },
  init: (client, { feed }) => ({
    createHistoryStream({ id, seq = 0, sequence = seq, keys = true, live = false }) {
      const source = pushable();
      const wanted = feed.filter(({ value }) => value.author === id && value.sequence >= sequence);
      for (const message of wanted) source.push(keys ? message : message.value);
      if (!live) source.end();
      return source;
    },
  }),
};

const PLUGINS = {
  bare: () => [bareManifest],
  room: () => [require('ssb-conn'), require('ssb-room-client'), echoPlugin],
  ebt: () => [
    require('ssb-db2'),
    require('ssb-db2/compat'),
    require('ssb-ebt'),
    require('ssb-blobs'),
    require('ssb-conn'),
    require('ssb-invite-client'),
  ],
  history: () => [bareManifest, historyPlugin],
};

const hangUp = (rpc) => call(rpc.close, true);

/** One run: owns the clients, their temp folder, the time budget and the results. */
class Run {
  results = [];
  #clients = new Set();
  #deadline = Date.now() + RUN_BUDGET_MS;
  #dir = fs.mkdtempSync(path.join(os.tmpdir(), 'ssb-check-'));

  client(kind, { keys = ssbKeys.generate(), networkKey = NETWORK_KEY, feed } = {}) {
    const client = SecretStack({ caps: { shs: networkKey } }).use(PLUGINS[kind]())({
      keys,
      feed,
      path: fs.mkdtempSync(path.join(this.#dir, `${kind}-`)),
      conn: { autostart: false },
      timers: { handshake: CASE_BUDGET_MS, inactivity: RUN_BUDGET_MS },
      connections: {
        incoming: { tunnel: [{ scope: 'public', transform: 'shs' }] },
        outgoing: { net: [{ transform: 'shs' }], tunnel: [{ transform: 'shs' }] },
      },
    });
    client.getAddress(); // starts the transports now instead of on the next tick
    this.#clients.add(client);
    return client;
  }

  /** A connection from a new client that calls nothing by itself. */
  async dial(address, options) {
    const client = this.client('bare', options);
    return { id: client.id, client, rpc: await call(client.connect, address) };
  }

  async stop(client) {
    if (!this.#clients.delete(client)) return;
    await withTimeout(call(client.close, true), 2_000, 'a client to close').catch(ignore);
  }

  /** Runs one case. The body may return a string, which becomes the detail of a pass. */
  async check(name, body) {
    try {
      const budget = Math.min(CASE_BUDGET_MS, this.#deadline - Date.now());
      assert(budget > 0, 'not run: earlier cases used up the time budget');
      const detail = await withTimeout(body(), budget, 'the case to finish');
      this.results.push({ name, ok: true, detail: detail ?? '' });
    } catch (err) {
      this.results.push({ name, ok: false, detail: messageOf(err).replace(/\s+/g, ' ').slice(0, 300) });
    }
  }

  async finish() {
    await Promise.all([...this.#clients].map((client) => this.stop(client)));
    await sleep(300); // ssb-conn saves its address book just after closing
    fs.rmSync(this.#dir, { recursive: true, force: true, maxRetries: 3 });
    return this.results;
  }
}

/** Fails a case that depends on what an earlier, failed case should have produced. */
function need(value, what) {
  assert(value, `not run: needs ${what}`);
  return value;
}

/** Prints a run's results as JSON, and exits. */
function report(results) {
  console.log(`results ${JSON.stringify(results)}`);
  process.exit(0);
}

module.exports = {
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
};
