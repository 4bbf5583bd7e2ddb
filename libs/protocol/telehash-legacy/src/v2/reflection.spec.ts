// The byte counts here are those of docs/telehash-v2.md. The network is simulated, and the cryptography is real.
import { encodePacket } from '@waystation/telehash';
import { SimulatedNetwork } from '../dht/network.fixture.js';
import { addSwitch, scriptedPeer, vectorOpener } from './peers.fixture.js';
import { generateV2Key, readKeyPair } from './wire/keys.js';
import { rsaOpener } from './wire/open.js';
import { pathOf } from './wire/paths.js';

const own = vectorOpener('seed');
const theirs = vectorOpener('a');
const third = rsaOpener(readKeyPair(generateV2Key()));

let network, seed, peer, bystanders;
beforeEach(() => {
  network = new SimulatedNetwork();
  seed = addSwitch(network, own);
  peer = scriptedPeer(network, theirs, seed);
  bystanders = Array.from({ length: 20 }, () => network.listen());
});

/** All that they get until every timer has run out. */
function bytesReceivedBy(listeners) {
  network.advance(180_000, 1000);
  return listeners.reduce((sum, listener) => sum + listener.bytes(), 0);
}

const paths = () => bystanders.map(({ address }) => pathOf(address));

it('answers an open with one open and one challenge', () => {
  expect([peer.offer.wire.length, bytesReceivedBy([peer])]).toEqual([1194, 1362]);
});

it('sends one open for a connect with twenty paths', () => {
  const sent = peer.prove().send({ type: 'connect', end: true, paths: paths() }, third.der);
  expect([sent, bytesReceivedBy(bystanders)]).toEqual([1386, 1194]);
});

it('sends one challenge for a path with twenty paths', () => {
  const sent = peer.prove().send({ type: 'path', paths: paths() });
  expect([sent, bytesReceivedBy(bystanders)]).toEqual([1078, 168]);
});

it('sends nothing for a seek that is replayed from elsewhere', () => {
  const seek = peer.prove().seal({ type: 'seek', seek: 'ab' });
  peer.post(seek);
  expect([peer.post(seek, bystanders[0].address), bytesReceivedBy(bystanders)]).toEqual([167, 0]);
});

it('sends only a challenge for a new seek from elsewhere', () => {
  const seek = peer.prove().seal({ type: 'seek', seek: 'ab' });
  expect([peer.post(seek, bystanders[0].address), bytesReceivedBy(bystanders)]).toEqual([167, 168]);
});

it('bridges nothing', () => {
  const to = 'ab'.repeat(16);
  expect(peer.prove().ask({ type: 'bridge', to, from: to, path: paths()[0] }).err).toBe('unknown type');
  peer.post(encodePacket({ type: 'line', line: to, iv: to }, Buffer.alloc(100)));
  expect(bytesReceivedBy(bystanders)).toBe(0);
});

it('stays within three times what an unproved address sent, whatever it asks', () => {
  let sent = peer.offer.wire.length;
  for (let i = 0; i < 50; i++) {
    sent += peer.send({ type: i % 2 ? 'path' : 'seek', seek: 'a' });
    network.advance(100, 100);
  }
  expect(peer.heard().some(({ json }) => json.see)).toBe(false);
  expect(bytesReceivedBy([peer])).toBeLessThanOrEqual(3 * sent);
});

it.each(['10.0.0.1', '127.0.0.1'])('lets no public node point it at %s', (ip) => {
  const inside = network.listen({ ip, port: 42424 });
  peer.prove().send({ type: 'connect', paths: [pathOf(inside.address)] }, third.der);
  peer.send({ type: 'path', paths: [pathOf(inside.address)] });
  expect([bytesReceivedBy([inside]), network.drops.private_address]).toEqual([0, 2]);
});

it('lets no relayed node point it at a private address, though the relay is private', () => {
  const inside = network.listen({ ip: '10.0.0.1', port: 42424 });
  const relay = scriptedPeer(network, third, seed, { ip: '10.0.0.2', port: 42424 }).prove();
  const sendRelayed = (json, body?) =>
    relay.send({ type: 'relay', to: seed.hashname }, peer.seal(json, body));
  sendRelayed({});
  const [challenge] = peer.heard({ received: relay.ofType('relay').map(({ body }) => ({ bytes: body })) });
  sendRelayed({ c: challenge.json.c, end: true });
  sendRelayed({ type: 'connect', paths: [pathOf(inside.address)] }, third.der);
  sendRelayed({ type: 'path', paths: [pathOf(inside.address)] });
  expect([bytesReceivedBy([inside]), network.drops.private_address]).toEqual([0, 2]);
});

it('passes on only the proved address of a node that asks for an introduction', () => {
  const target = scriptedPeer(network, third, seed).prove();
  peer.prove().send({ type: 'peer', peer: target.hashname, paths: paths() });
  expect(target.ofType('connect').map(({ json }) => json.paths)).toEqual([[pathOf(peer.address)]]);
});
