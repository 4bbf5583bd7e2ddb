'use strict';
// Black-box check of a telehash v3 router, driven by the stock JavaScript implementation.
//
//   node check.cjs LINK.json
//
// The file holds the router's {hashname, keys, paths}. The router must accept links from new hashnames.
// The first path of each type is dialled, and no address outside `paths` is.

const fs = require('node:fs');
const { Worker, isMainThread, parentPort, workerData } = require('node:worker_threads');
const { listCases } = require('./cases.cjs');
const { Endpoint } = require('./endpoint.cjs');

const RUN_LIMIT_MS = 50_000;

const chosenCases = ({ link, only }) => listCases(link).filter(({ name }) => only?.includes(name) ?? true);

async function runCases(request) {
  // The stock library logs freely, and throws from its own callbacks when a channel fails.
  for (const level of ['log', 'error', 'trace']) console[level] = () => {};
  let stockError;
  process.on('uncaughtException', (err) => (stockError = err));

  for (const { name, run } of chosenCases(request)) {
    const started = Date.now();
    stockError = undefined;
    let outcome;
    try {
      outcome = { ok: true, detail: `${await run()} (${Date.now() - started} ms)` };
    } catch (err) {
      const also = stockError ? `; the endpoint threw: ${stockError.message}` : '';
      outcome = { ok: false, detail: `${err.message ?? err}${also}` };
    }
    parentPort.postMessage({ name, ...outcome, identities: Endpoint.identities.splice(0) });
    for (const endpoint of Endpoint.open) endpoint.close();
  }
  process.exit(); // Ends this worker only.
}

/**
 * Runs every case that the router's keys and paths allow, or `only` those named, in a worker thread, so that
 * the stock library's globals, timers and sockets stay out of the caller.
 * @returns {Promise<{name: string, ok: boolean, detail: string, identities: object[]}[]>}
 */
async function check({ link, only }) {
  const results = new Map();
  let unfinished = `not finished within the ${RUN_LIMIT_MS} ms allowed for the whole run`;
  const worker = new Worker(__filename, { workerData: { telehashCheck: { link, only } } });
  worker.on('message', (result) => results.set(result.name, result));
  worker.on('error', (err) => (unfinished = `the checker failed: ${err.message}`));
  const limit = setTimeout(() => worker.terminate(), RUN_LIMIT_MS);
  await new Promise((resolve) => worker.on('exit', resolve));
  clearTimeout(limit);
  return chosenCases({ link, only }).map(
    ({ name }) => results.get(name) ?? { name, ok: false, detail: unfinished, identities: [] },
  );
}

async function main(file) {
  if (!file) {
    console.error('usage: node check.cjs LINK.json');
    return 2;
  }
  const results = await check({ link: JSON.parse(fs.readFileSync(file, 'utf8')) });
  for (const { name, ok, detail } of results) console.log(`${ok ? 'ok  ' : 'FAIL'} ${name}: ${detail}`);
  const failed = results.filter(({ ok }) => !ok).length;
  console.log(`${results.length - failed} passed, ${failed} failed`);
  return failed ? 1 : 0;
}

module.exports = { check };

if (!isMainThread && workerData?.telehashCheck) runCases(workerData.telehashCheck);
else if (require.main === module) main(process.argv[2]).then((code) => (process.exitCode = code));
