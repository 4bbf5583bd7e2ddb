'use strict';
// The throughput of one stream over loopback UDP, for this project's library and for the stock one.
//
//   npm run build && node test/peers/telehash-v3/stream-bench.cjs [CSID]
//
// Each round is a process of its own that holds both ends. The libraries take turns.

const assert = require('node:assert');
const { execFileSync } = require('node:child_process');
const { randomBytes } = require('node:crypto');
const { WRITE_BYTES } = require('./endpoint.cjs');
const { generateId, startMesh } = require('./stock.cjs');

const MIB = 2 ** 20;
const ROUNDS = 3;
const ROUND_LIMIT_MS = 60_000;
const [WARM_UP_BYTES, MEASURED_BYTES] = [2 * MIB, 8 * MIB];

/** Each gives a function that opens a stream, whose far end goes to `accepted`. */
const LIBRARIES = {
  async ours(csid, accepted) {
    const { Mesh, acceptStream, generateIdentity, openStream } = await import('../../../dist/telehash.js');
    const start = () =>
      Mesh.start({ host: '127.0.0.1', identity: generateIdentity([csid]), accept: () => true });
    const [near, far] = [await start(), await start()];
    far.handle('stream', (link, open) => accepted(acceptStream(link.channels, open)));
    const link = await near.link(far.toJSON());
    return () => openStream(link.channels);
  },
  async stock(csid, accepted) {
    const [near, far] = [await startStock(csid), await startStock(csid)];
    far.mesh.accept = far.mesh.link;
    far.mesh.stream((_link, _options, accept) => accepted(accept()));
    const link = near.mesh.link(far.json);
    await new Promise((resolve) => link.status((down) => down || resolve()));
    return () => link.stream();
  },
};

async function startStock(csid) {
  const id = await generateId([csid]);
  const mesh = await startMesh(id, [require('telehash-udp4')]);
  const transport = mesh.extended.find(({ name }) => name === 'udp4');
  transport.paths = () => [{ type: 'udp4', ip: '127.0.0.1', port: transport.server.address().port }];
  return { mesh, json: { keys: id.keys, paths: transport.paths() } };
}

async function round(csid, library) {
  console.log = console.trace = () => {};
  let accepted;
  const open = await LIBRARIES[library](csid, (stream) => accepted(stream));
  let seconds;
  for (const data of [randomBytes(WARM_UP_BYTES), randomBytes(MEASURED_BYTES)]) {
    const chunks = [];
    const startMs = performance.now();
    await new Promise((resolve) => {
      accepted = (stream) => stream.on('data', (chunk) => chunks.push(chunk)).on('end', resolve);
      const stream = open();
      for (let at = 0; at < data.length; at += WRITE_BYTES) stream.write(data.subarray(at, at + WRITE_BYTES));
      stream.end();
    });
    seconds = (performance.now() - startMs) / 1000;
    assert(Buffer.concat(chunks).equals(data), 'the data changed on the way');
  }
  process.stdout.write(String(MEASURED_BYTES / MIB / seconds), () => process.exit());
}

function compare(csid) {
  const rates = { ours: [], stock: [] };
  for (let n = 0; n < ROUNDS; n++) {
    for (const [library, list] of Object.entries(rates)) {
      list.push(
        Number(execFileSync(process.execPath, [__filename, csid, library], { timeout: ROUND_LIMIT_MS })),
      );
    }
  }
  const [ours, stock] = Object.entries(rates).map(([library, list]) => {
    list.sort((a, b) => a - b);
    console.log(`${library}: ${list.map((rate) => rate.toFixed(2)).join(', ')} MiB/s`);
    return list[Math.floor(ROUNDS / 2)];
  });
  console.log(`ratio of the medians on ${csid}: ${(ours / stock).toFixed(1)}`);
}

const [csid = '3a', library] = process.argv.slice(2);
if (library) round(csid, library);
else compare(csid);
