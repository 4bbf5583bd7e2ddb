'use strict';
// Runs the stock JavaScript router on 127.0.0.1 (udp4, tcp4 and http; cipher sets 1a, 2a and 3a)
// with discovery off, and writes its link JSON once it listens. It stops by itself.
//
//   node run-router.cjs LINK.json [--seconds 120] [--survive]
//
// The stock router dies of some malformed packets; --survive logs the exception and goes on.

const { once } = require('node:events');
const fs = require('node:fs');
const http = require('node:http');
const { parseArgs } = require('node:util');
const { generateId, startMesh } = require('./stock.cjs');

async function startRouter() {
  // Left alone, the http transport would listen on every interface.
  const server = http.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const id = await generateId(['1a', '2a', '3a']);
  const transports = ['telehash-udp4', 'telehash-tcp4', 'telehash-http/server'].map(require);
  const url = `http://127.0.0.1:${server.address().port}`;
  const mesh = await startMesh(id, transports, { http: { server, url } });
  mesh.router(true);
  mesh.accept = mesh.link;

  const portOf = (type) => mesh.extended.find((ext) => ext.name === type).server.address().port;
  const paths = ['udp4', 'tcp4'].map((type) => ({ type, ip: '127.0.0.1', port: portOf(type) }));
  return { mesh, link: { hashname: id.hashname, keys: id.keys, paths: [...paths, { type: 'http', url }] } };
}

async function main() {
  const {
    values,
    positionals: [file],
  } = parseArgs({
    allowPositionals: true,
    options: { seconds: { type: 'string', default: '120' }, survive: { type: 'boolean' } },
  });
  if (!file) throw new Error('usage: node run-router.cjs LINK.json [--seconds 120] [--survive]');
  console.log = console.trace = () => {}; // It prints a line for every bridged packet.
  if (values.survive) process.on('uncaughtException', (err) => console.error(`survived: ${err.message}`));
  setTimeout(() => process.exit(), Number(values.seconds) * 1000);

  const { link } = await startRouter();
  fs.writeFileSync(`${file}.tmp`, JSON.stringify(link, null, 2));
  fs.renameSync(`${file}.tmp`, file);
}

main();
