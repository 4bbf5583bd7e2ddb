'use strict';
// One stock endpoint on loopback UDP, driven over IPC. With a router, it can reach nothing else.
const { Endpoint } = require('./endpoint.cjs');
const { generateId, startMesh } = require('./stock.cjs');

async function main({ csids, router }) {
  const id = await generateId(csids);
  const mesh = router
    ? (await Endpoint.connect(router, 'udp4', id)).mesh
    : await startMesh(id, [require('telehash-udp4')]);
  mesh.accept = (from) => mesh.link(from);
  process.on('message', (target) => mesh.link(target).status((down) => down || process.send('up')));
  const { port } = mesh.extended.find(({ name }) => name === 'udp4').server.address();
  process.send({ hashname: id.hashname, keys: id.keys, paths: [{ type: 'udp4', ip: '127.0.0.1', port }] });
}

process.once('message', main);
process.on('disconnect', () => process.exit());
