import { encodePacket } from '@waystation/telehash';
import fc from 'fast-check';
import { SimulatedNetwork, seededRandom } from '../dht/network.fixture.js';
import { addSwitch, plainOpener, scriptedPeer, vectorOpener } from './peers.fixture.js';
import { randomId } from './wire/line-cipher.js';
import { pathOf } from './wire/paths.js';

let network, seed;
beforeEach(() => {
  network = new SimulatedNetwork();
  seed = addSwitch(network, plainOpener('seed'));
});

const join = (name, options = {}) => addSwitch(network, plainOpener(name), { seeds: [seed], ...options });
const scripted = (name) => scriptedPeer(network, plainOpener(name), seed).prove();

async function find(from, to) {
  const lookup = from.node.lookup(to.hashname);
  network.advance(5000);
  return (await lookup).found;
}

/** Sends numbered bodies on a reliable channel, and returns what came back. */
function echo(from, to, count, ms) {
  to.node.listen('_echo', (channel) => ({
    packet: ({ json, body }) => channel.send({ end: json.end }, body),
  }));
  const result = { bodies: [] };
  const channel = from.node.open(
    to.hashname,
    { type: '_echo' },
    {
      packet: ({ body }) => void (body.length > 0 && result.bodies.push(body[0])),
      closed: (error = 'cleanly') => (result.closed = error),
    },
  );
  for (let i = 0; i < count; i++) channel.send({ end: i === count - 1 || undefined }, Buffer.of(i));
  network.advance(ms);
  return result;
}

describe('lines', () => {
  it('come up between two switches with real keys', () => {
    const real = addSwitch(network, vectorOpener('seed'));
    const node = addSwitch(network, vectorOpener('a'), { seeds: [real] });
    network.flush();
    expect(echo(node, real, 2, 0)).toEqual({ bodies: [0, 1], closed: 'cleanly' });
  });

  it('stay up while both sides live, and go when one leaves', () => {
    const a = join('a');
    network.advance(300_000, 1000);
    expect(seed.node.stats).toEqual({ contacts: 1, lines: 1 });
    network.remove(a.address);
    network.advance(70_000, 1000);
    expect(seed.node.stats).toEqual({ contacts: 0, lines: 0 });
  });

  it('come back after the seed restarts', () => {
    join('a');
    network.advance(1000);
    const again = addSwitch(network, plainOpener('seed'), { address: seed.address });
    network.advance(80_000, 1000);
    expect(again.node.stats.lines).toBe(1);
  });

  it('move to a new address only once it has answered a challenge', () => {
    const peer = scripted('a');
    const moved = network.listen();
    const listed = () => scripted(randomId()).ask({ type: 'seek', seek: peer.hashname }).see[0];
    peer.post(peer.seal({ type: 'seek', seek: 'a' }), moved.address);
    expect(listed()).toContain(`,${peer.address.ip},`);
    peer.prove(moved);
    expect(listed()).toContain(`,${moved.address.ip},`);
  });

  it('answer a repeated open once a second', () => {
    const peer = scripted('a');
    const opens = () => peer.received.filter(({ bytes }) => bytes.length === 1194).length;
    network.advance(1000);
    peer.post(peer.offer.wire);
    peer.post(peer.offer.wire);
    expect(opens()).toBe(2);
  });

  it('are bounded, and a flood displaces no contact', () => {
    seed = addSwitch(network, plainOpener('small'), { maxLines: 3 });
    for (let i = 0; i < 6; i++) join(i);
    network.flush();
    network.advance(20_000);
    expect(seed.node.stats).toEqual({ contacts: 3, lines: 3 });
    expect(network.drops.table_full).toBeGreaterThan(0);
  });

  it('of one host make room for another host, however many it opens meanwhile', () => {
    seed = addSwitch(network, plainOpener('small'), { maxLines: 100, opensPerSecond: 2000 });
    const fromHeavy = (port) => scriptedPeer(network, plainOpener(port), seed, { ip: '11.1.1.1', port });
    const early = scripted('early');
    for (let port = 1; port <= 130; port++) fromHeavy(port).prove();
    const late = scriptedPeer(network, plainOpener('late'), seed);
    for (let port = 131; port <= 200; port++) fromHeavy(port).prove();
    late.prove();
    for (const light of [early, late]) expect(light.ask({ type: 'seek', seek: 'a' })).toBeDefined();
  });

  it('cost a bounded number of RSA operations, in all and for each IP address', () => {
    const opener = plainOpener('counted');
    const read = jest.spyOn(opener, 'read');
    const counted = addSwitch(network, opener, { opensPerSecond: 10 });
    const { wire } = plainOpener('a').offer(opener.der, 1);
    for (let port = 1; port <= 30; port++) counted.node.receive(wire, { ip: '11.1.1.1', port });
    expect(read).toHaveBeenCalledTimes(2);
    for (let i = 0; i < 30; i++) counted.node.receive(wire, network.nextAddress());
    expect(read).toHaveBeenCalledTimes(10);
  });
});

describe('channels', () => {
  it('deliver in order and close cleanly when a fifth of the packets are lost', async () => {
    const a = join('a');
    const b = join('b');
    network.advance(1000);
    expect(await find(a, b)).toEqual({ id: b.hashname, address: b.address });
    const random = seededRandom(1);
    network.filter = () => random() > 0.2;
    expect(echo(a, b, 120, 60_000)).toEqual({ bodies: [...Array(120).keys()], closed: 'cleanly' });
  });

  it('count from zero on the wire, and list what is missing', () => {
    seed.node.listen('_x', () => ({ packet() {} }));
    const peer = scripted('a');
    const { c, ack } = peer.ask({ type: '_x', seq: 0 });
    peer.send({ c, seq: 3 });
    expect([ack, peer.heard().at(-1).json]).toEqual([0, { c, ack: 0, miss: [1, 2] }]);
  });

  it('resend what the other side lists as missing', () => {
    const peer = scripted('a');
    const channel = seed.node.open(peer.hashname, { type: '_x' }, { packet() {} });
    for (const n of [1, 2, 3]) channel.send({ _: { n } });
    network.flush();
    const { c } = peer.ofType('_x')[0].json;
    peer.send({ c, ack: 0, miss: [2] });
    expect(peer.heard().at(-1).json).toEqual({ c, seq: 2, _: { n: 2 } });
  });

  it('may be unreliable, and are refused when of the wrong kind', () => {
    seed.node.listen('_x', (channel) => ({ packet: ({ json }) => channel.send({ _: json._ }) }), {
      reliable: false,
    });
    const peer = scripted('a');
    expect(peer.ask({ type: '_x', _: { n: 1 } })).toEqual({ c: expect.any(String), _: { n: 1 } });
    for (const type of ['_x', 'seek', 'path']) expect(peer.ask({ type, seq: 0 }).err).toBe('unknown type');
  });

  it('are limited to 32 on a line', () => {
    seed.node.listen('_x', () => ({ packet() {} }));
    const peer = scripted('a');
    const errors = Array.from({ length: 33 }, () => peer.ask({ type: '_x', seq: 0 }).err);
    expect(errors).toEqual([...Array(32), 'too many channels']);
  });
});

it('lists a node that is no seed only when the prefix matches', () => {
  const shy = scripted('shy');
  const asker = scripted('asker');
  expect(shy.ask({ type: 'link', seed: false })).toMatchObject({ seed: true, see: [] });
  const see = (seek) => asker.ask({ type: 'seek', seek }).see.join();
  expect(see(shy.hashname.slice(0, 3))).toMatch(new RegExp(`^${shy.hashname}`));
  expect(see(asker.hashname)).not.toContain(shy.hashname);
});

it('tells a node its address in answer to path', () => {
  const peer = scripted('a');
  expect(peer.ask({ type: 'path' })).toMatchObject({ end: true, path: pathOf(peer.address) });
});

describe('relay', () => {
  it('joins two nodes that cannot reach each other', async () => {
    network.filter = ({ from, to }) => [from.ip, to.ip].includes(seed.address.ip);
    const a = join('a');
    const b = join('b');
    network.advance(1000);
    expect(await find(a, b)).toEqual({ id: b.hashname });
    expect(echo(a, b, 3, 10_000)).toEqual({ bodies: [0, 1, 2], closed: 'cleanly' });
  });

  it('passes five packets in any second, unchanged', () => {
    const a = scripted('a');
    const b = scripted('b');
    const json = { type: 'relay', to: b.hashname, c: randomId() };
    for (let i = 0; i < 10; i++) a.send(json, Buffer.of(i));
    expect(b.ofType('relay').map((packet) => [packet.json, packet.body[0]])).toEqual(
      [0, 1, 2, 3, 4].map((i) => [json, i]),
    );
    network.advance(1000);
    for (let i = 0; i < 12; i++) {
      a.send(json);
      network.advance(200, 200);
    }
    expect(b.ofType('relay')).toHaveLength(17);
  });

  it('goes one hop only', () => {
    const a = scripted('a');
    const b = scripted('b');
    const c = scripted('c');
    a.send({ type: 'relay', to: seed.hashname }, b.seal({ type: 'relay', to: c.hashname }));
    expect([c.ofType('relay'), network.drops.hop_limit]).toEqual([[], 1]);
  });
});

describe('bad input', () => {
  const seeded = { seed: 2014, numRuns: 300 };

  it('from a stranger gets silence and a count', () => {
    const stranger = network.listen();
    const field = fc.oneof(fc.jsonValue(), fc.constant('ab'.repeat(16)));
    const json = fc.record({
      type: fc.constantFrom('open', 'line'),
      iv: field,
      line: field,
      open: field,
      sig: field,
    });
    const bytes = fc.uint8Array({ minLength: 5 });
    const wire = fc.oneof(
      bytes,
      fc.tuple(json, bytes).map(([head, body]) => encodePacket(head, Buffer.from(body))),
    );
    const real = addSwitch(network, vectorOpener('seed'));
    fc.assert(
      fc.property(wire, (datagram) => real.node.receive(datagram, stranger.address)),
      seeded,
    );
    network.flush();
    expect(stranger.received).toEqual([]);
    expect(Object.values<number>(network.drops).reduce((sum, n) => sum + n)).toBe(seeded.numRuns);
  });

  it('on a line leaves the switch serving', () => {
    seed.node.listen('_x', (channel) => ({ packet: () => channel.send({}) }));
    const peer = scripted('a');
    const other = scripted('b');
    const value = fc.oneof(
      fc.jsonValue(),
      fc.nat(3),
      fc.array(fc.nat(5)),
      fc.constantFrom(other.hashname, seed.hashname),
    );
    const keys = ['seek', 'peer', 'to', 'paths', 'see', 'seed', 'seq', 'ack', 'miss', 'end', 'err'];
    const fields = fc.dictionary(fc.constantFrom(...keys), value, { maxKeys: 4 });
    const type = fc.constantFrom('seek', 'peer', 'connect', 'relay', 'path', 'link', '_x', undefined);
    const c = fc.nat(63).map((n) => n.toString(16).padStart(32, '0'));
    const property = fc.property(fields, type, c, fc.uint8Array(), (json, type, c, body) => {
      peer.send({ ...json, type, c }, Buffer.from(body));
    });
    fc.assert(property, seeded);
    expect(peer.ask({ type: 'seek', seek: other.hashname }).see[0]).toContain(other.hashname);
  });
});
