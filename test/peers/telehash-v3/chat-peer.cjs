'use strict';
// A stock endpoint that chats and echoes streams, driven over IPC. It sends its link JSON, then what it hears.
// Its argument is {router?, peer}: with a router it can reach nothing else, and it accepts only that peer.

const { Endpoint } = require('./endpoint.cjs');
const { generateId, startMesh } = require('./stock.cjs');

async function start({ router, peer }) {
  const id = await generateId(['3a']);
  const mesh = router
    ? (await Endpoint.connect(router, 'udp4', id)).mesh
    : await startMesh(id, [require('telehash-udp4')]);
  const udp = mesh.extended.find(({ name }) => name === 'udp4');
  const { pipe } = udp;
  udp.pipe = (link, path, done) => path.ip === '127.0.0.1' && pipe(link, path, done);
  udp.paths = () => [];
  mesh.accept = (from) => from.hashname === peer && mesh.link(from);
  mesh.stream((_link, _purpose, accept) => {
    const stream = accept();
    stream.on('data', (data) => stream.write(data));
  });

  let chat;
  const follow = (started) => {
    chat = started;
    chat.inbox.on('data', ({ from, json }) => {
      if (json.type === 'profile') chat.join(mesh.link(from));
      if (from !== mesh.hashname) process.send({ from, ...json });
    });
  };
  const join = (leader, chatId) => follow(mesh.chat({ leader, id: chatId }, 'Stock', () => {}));
  mesh.invited((link, profile) => join(link, profile.json.id));

  const actions = {
    lead() {
      follow(mesh.chat('Stock', () => {}));
      process.send({ type: 'leading', id: chat.id });
    },
    say: ({ message }) => chat.send(message),
    stream({ to, text }) {
      mesh.link(to, (_down, link) => {
        const stream = link.stream();
        stream.on('data', (data) => process.send({ type: 'data', text: String(data) }));
        stream.end(Buffer.from(text));
      });
    },
  };
  process.on('message', (order) => actions[order.action](order));
  process.on('disconnect', () => process.exit());
  const paths = [{ type: 'udp4', ip: '127.0.0.1', port: udp.server.address().port }];
  process.send({ type: 'ready', link: { hashname: id.hashname, keys: id.keys, paths } });
}

start(JSON.parse(process.argv[2]));
