// A mesh for the NAT tests. It has what it reads echoed, and prints the path that this took.
import { Mesh } from '../../dist/telehash.js';

const [relayUrl, other] = process.argv.slice(2);
const relay = await (await fetch(relayUrl)).json();
const mesh = await Mesh.start({ routers: [relay], accept: () => true, keepaliveMs: 500 });
mesh.handle('echo', (link, open) => {
  const channel = link.channels.acceptReliable(open, {
    packet: ({ json }) => channel.send({ text: json.text, end: true }),
  });
  channel.receive(open);
});
console.log(`hashname ${mesh.hashname}`);
if (other) {
  const link = await mesh.link(other);
  process.stdin.on('data', (text) => {
    const packet = ({ json }) => console.log(`echo ${json.text} by ${link.path?.ip ?? link.path?.type}`);
    link.channels.openReliable({ type: 'echo', text: String(text), end: true }, { packet });
  });
  console.log('linked');
}
