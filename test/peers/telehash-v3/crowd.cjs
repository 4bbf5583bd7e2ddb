'use strict';
// Stock endpoints that stay linked in a worker thread while a test does things to their relay.

const { randomBytes } = require('node:crypto');
const { once } = require('node:events');
const { Worker, isMainThread, parentPort, workerData } = require('node:worker_threads');
const { Endpoint, sendStream } = require('./endpoint.cjs');
const { generateId } = require('./stock.cjs');

function serve() {
  for (const level of ['log', 'error', 'trace']) console[level] = () => {};
  process.on('uncaughtException', () => {}); // The stock library throws when a channel fails.
  const endpoints = [];
  let bridge;
  const commands = {
    async join(router, type, csid) {
      const endpoint = await Endpoint.connect(router, type, await generateId([csid]));
      await endpoint.askPath();
      endpoints.push(endpoint);
    },
    askPaths: () => Promise.all(endpoints.map((endpoint) => endpoint.askPath())),
    async bridge(from, to) {
      bridge = [await endpoints[from].linkTo(endpoints[to]), endpoints[to]];
    },
    stream: () => sendStream(...bridge, randomBytes(8000)),
  };
  parentPort.on('message', ([command, ...args]) =>
    commands[command](...args).then(
      (result) => parentPort.postMessage({ result }),
      (error) => parentPort.postMessage({ error: String(error) }),
    ),
  );
}

/** `run` takes one command at a time. */
function startCrowd() {
  const worker = new Worker(__filename, { workerData: { telehashCrowd: true } });
  return {
    async run(...command) {
      worker.postMessage(command);
      const [{ result, error }] = await once(worker, 'message');
      if (error) throw new Error(error);
      return result;
    },
    stop: () => worker.terminate(),
  };
}

module.exports = { startCrowd };

if (!isMainThread && workerData?.telehashCrowd) serve();
