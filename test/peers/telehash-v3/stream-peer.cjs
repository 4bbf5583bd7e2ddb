'use strict';
// A stock endpoint that echoes streams and thtp requests, and makes its own when its parent process asks.
//
//   node stream-peer.cjs CSID [ROUTER_JSON]
//
// With a router, it can reach nothing else.

const { EventEmitter } = require('node:events');
const { Endpoint } = require('./endpoint.cjs');
const { generateId, startMesh } = require('./stock.cjs');

function collect(stream) {
  return new Promise((resolve, reject) => {
    const chunks = [];
    stream.on('data', (chunk) => chunks.push(chunk));
    stream.on('end', () => resolve(chunks));
    stream.on('error', reject);
  });
}

const ACTIONS = {
  /** The stock stream cannot be half open, so it ends only once all has come back. */
  stream(link, writes) {
    const stream = link.stream();
    let waiting = writes.length;
    stream.on('data', () => --waiting || stream.end());
    for (const data of writes) stream.write(data);
    return collect(stream);
  },
  request(link, { body, ...options }) {
    return new Promise((resolve, reject) => {
      const request = link.request(options, (response) => {
        const { statusCode, headers } = response;
        collect(response).then(
          (chunks) => resolve({ statusCode, headers, body: Buffer.concat(chunks) }),
          reject,
        );
      });
      request.end(body);
    });
  },
};

async function start(csid, router) {
  const id = await generateId([csid]);
  if (router) return { mesh: (await Endpoint.connect(JSON.parse(router), 'udp4', id)).mesh, id };
  const mesh = await startMesh(id, [require('telehash-udp4')]);
  const transport = mesh.extended.find(({ name }) => name === 'udp4');
  // Left alone, it would name the machine's other addresses.
  transport.paths = () => [{ type: 'udp4', ip: '127.0.0.1', port: transport.server.address().port }];
  return { mesh, id, paths: transport.paths() };
}

async function main() {
  console.log = console.trace = () => {};
  const { mesh, id, paths } = await start(...process.argv.slice(2));
  mesh.accept = mesh.link;
  mesh.stream((_link, _options, accept) => {
    const stream = accept();
    stream.on('data', (data) => stream.write(data));
  });
  const server = new EventEmitter().on('request', async (request, response) => {
    const chunks = await collect(request);
    response.writeHead(201, { seen: `${request.method} ${request.url} ${request.headers.note}` });
    response.end(Buffer.concat(chunks));
  });
  mesh.proxy(server);
  process.on('message', async ({ action, to, input }) =>
    process.send(await ACTIONS[action](mesh.link(to), input)),
  );
  process.on('disconnect', () => process.exit());
  process.send({ hashname: id.hashname, keys: id.keys, paths });
}

main();
