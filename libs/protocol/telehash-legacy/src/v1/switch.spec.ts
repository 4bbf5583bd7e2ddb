import fc from 'fast-check';
import { formatAddress } from '../dht/address.js';
import { bindUdp } from '../dht/udp.js';
import { POPULAR_REQUESTS } from './recent-signals.js';
import { v1Network } from './switch.fixture.js';
import { V1Switch } from './switch.js';
import { MAX_TAPS_PER_END } from './taps.js';
import { endOf, parseTelex } from './telex.js';

const END = endOf('topic');
const TAP = { '.tap': [{ has: ['+x'] }] };

function populatedNetwork(members = 8) {
  const world = v1Network();
  const nodes = Array.from({ length: members }, () => world.join());
  world.network.advance(3000);
  return { ...world, nodes };
}

describe('a v1 switch', () => {
  it('learns its address from a seed over UDP', async () => {
    const host = '127.0.0.1';
    const seed = await bindUdp((io, address) => new V1Switch(io, { address }), { host });
    const member = await bindUdp((io) => new V1Switch(io, { seeds: [seed.address] }), { host });
    try {
      while (seed.node.stats.contacts === 0) await new Promise((resolve) => setTimeout(resolve, 10));
      expect(member.node.id).toBe(endOf(formatAddress(member.address)));
    } finally {
      await Promise.all([seed.close(), member.close()]);
    }
  });

  it('keeps lines to the living and forgets the departed after a minute', () => {
    const { network, seed, nodes } = populatedNetwork(4);
    network.remove(nodes[0].address);
    network.advance(65_000);
    expect(seed.node.stats).toEqual({ contacts: 3, lines: 3, taps: 3 });
  });

  it('joins again after its seed has restarted', () => {
    const { network, seed } = populatedNetwork(1);
    const restarted = network.add((io, address) => new V1Switch(io, { address }), seed.address);
    network.advance(70_000);
    expect(restarted.node.stats.contacts).toBe(1);
  });

  it('delivers a signal once to a tap, until the tap is replaced', () => {
    const { network, join, nodes } = populatedNetwork(20);
    const onSignals = jest.fn();
    const listener = join({ onSignals });
    listener.node.tap([{ is: { '+end': END }, has: ['+x'] }]);
    network.advance(3000);
    nodes[0].node.signal({ '+end': END, '+x': '1' });
    nodes[0].node.signal({ '+end': END, '+y': '1' });
    network.advance(3000);
    listener.node.tap([]);
    nodes[0].node.signal({ '+end': END, '+x': '2' });
    network.advance(3000);
    expect(onSignals.mock.calls).toEqual([[{ '+end': END, '+x': '1' }]]);
  });

  it('opens a line between two NATs with +pop, and carries data on it', () => {
    const { network, seed, join } = v1Network();
    const opened = new Set();
    network.filter = ({ from, to }) => {
      opened.add(`${from.ip}>${to.ip}`);
      return to.ip === seed.address.ip || opened.has(`${to.ip}>${from.ip}`);
    };
    const onData = jest.fn();
    const a = join({ onData });
    const b = join();
    expect(b.node.send(a.address, { text: 'hello' })).toBe(true);
    network.flush();
    expect(onData.mock.calls).toEqual([[{ text: 'hello' }, b.address]]);
  });

  it('forwards the same signals once in ten seconds, and none from _hop 4', () => {
    const { network, caller } = v1Network();
    const tapper = caller();
    const sender = caller();
    tapper.prove();
    tapper.say(TAP);
    sender.say({ '+x': 1, '+y': 'a', private: true });
    sender.say({ '+y': 'a', '+x': 1 });
    sender.say({ '+x': 2, _hop: 4 });
    network.advance(10_000);
    sender.say({ '+x': 1, '+y': 'a', _hop: 3 });
    expect(tapper.heard('+x').map(({ _hop }) => _hop)).toEqual([1, 4]);
    expect(tapper.heard('private')).toEqual([]);
    expect(network.drops).toEqual({ duplicate: 1, hop_limit: 1 });
  });

  it('stops 10 kB past the last _br, and names no such switch until it reports', () => {
    const { caller } = v1Network();
    const slow = caller();
    const sender = caller();
    slow.prove();
    slow.say({ ...TAP, '.see': [slow.name] });
    for (let i = 0; i < 30; i++) sender.say({ '+x': `${i}`.padEnd(1000) });
    expect(slow.bytes()).toBeGreaterThan(9000);
    expect(slow.bytes()).toBeLessThanOrEqual(10_000);
    expect(sender.telexes().at(-1)._br).toBeGreaterThan(27_000);
    sender.say({ '+end': END });
    slow.say({ _br: slow.bytes() });
    sender.say({ '+end': END });
    expect(sender.heard('.see').map((telex) => telex['.see'].includes(slow.name))).toEqual([false, true]);
  });

  it('names only itself for the most popular end', () => {
    const { seed, caller } = populatedNetwork();
    const asker = caller();
    asker.prove();
    for (let i = 0; i < POPULAR_REQUESTS; i++) asker.say({ '+end': END, _br: asker.bytes() });
    asker.say({ '+end': endOf('other') });
    const [before, popular, other] = asker.heard('.see').slice(-3);
    expect(popular['.see']).toEqual([formatAddress(seed.address)]);
    expect([before['.see'].length, other['.see'].length]).toEqual([5, 5]);
  });

  it('refuses even the right _line after three wrong guesses', () => {
    const { seed, caller } = v1Network();
    const guesser = caller();
    guesser.say({ _ring: 7, '+end': END });
    for (const _line of [1, 2, 3, guesser.telexes()[0]._line]) guesser.say({ _line });
    expect(seed.node.stats.lines).toBe(0);
  });

  it('bounds its lines and the taps on one end', () => {
    const { seed, caller } = v1Network({ maxLines: 40 });
    for (let i = 0; i < 45; i++) {
      const tapper = caller();
      tapper.prove();
      tapper.say(TAP);
    }
    expect(seed.node.stats).toMatchObject({ lines: 40, taps: MAX_TAPS_PER_END });
  });
});

describe('reflection by a v1 seed', () => {
  it.each([
    ['a malformed +end', { '+end': 'a' }, 12, 0],
    ['a well-formed +end', { '+end': END }, 51, 153],
    ['an empty telex', {}, 2, 0],
    ['a .tap', { '.tap': [{ is: {}, has: ['+x'] }] }, 33, 0],
  ])('sends an unproven address at most three times %s', (_, telex, size, limit) => {
    const { network, caller } = populatedNetwork();
    const victim = caller();
    const sender = caller();
    expect(victim.say(telex)).toBe(size);
    for (let i = 0; i < 30; i++) sender.say({ '+x': `${i}`.padEnd(1000) });
    network.advance(80_000);
    expect(victim.bytes()).toBeLessThanOrEqual(limit);
    expect(victim.received).toHaveLength(limit ? 1 : 0);
  });

  const naming = {
    '.see': (name) => ({ '.see': [name] }),
    '+pop': (name, id) => ({ '+end': id, '+pop': `th:${name}`, _hop: 1 }),
  };
  describe.each(Object.entries(naming))('to a third party in a %s', (_, name) => {
    it.each([
      ['nothing when the sender is unproven', false, '11.9.9.9', 0],
      ['one telex when the sender is proven', true, '11.9.9.9', 1],
      ['nothing when it is private', true, '10.0.0.1', 0],
      ['nothing when it is loopback', true, '127.0.0.1', 0],
    ])('is %s', (__, proven, ip, count) => {
      const { network, seed, caller } = populatedNetwork();
      const sender = caller();
      const victim = caller({ ip, port: 42424 });
      if (proven) sender.prove();
      const size = sender.say(name(victim.name, seed.node.id));
      network.advance(80_000);
      expect(victim.received).toHaveLength(count);
      expect(victim.bytes()).toBeLessThanOrEqual(3 * size);
    });
  });

  it('forwards a +pop from a public sender only for a plainly written public address', () => {
    const { caller } = v1Network();
    const tapper = caller();
    const sender = caller();
    tapper.prove();
    tapper.say({ '.tap': [{ has: ['+pop'] }] });
    for (const host of ['127.0.0.1', '127.1', '010.0.0.1', 'localhost', '11.9.9.9']) {
      sender.say({ '+pop': `th:${host}:1` });
    }
    expect(tapper.heard('+pop').map((telex) => telex['+pop'])).toEqual(['th:11.9.9.9:1']);
  });

  it('charges first contacts to whoever named the addresses', () => {
    const { network, caller } = v1Network();
    const namer = caller();
    const victims = Array.from({ length: 10 }, () => caller());
    const paid = namer.prove() + namer.say({ '.see': victims.map(({ name }) => name) });
    expect(victims.reduce((sum, victim) => sum + victim.bytes(), 0)).toBeLessThanOrEqual(3 * paid);
    expect(network.drops.over_budget).toBeGreaterThan(0);
  });

  it('gives a forger no more on a proven line than on a new one', () => {
    const { network, seed, caller } = populatedNetwork();
    const victim = caller();
    victim.prove();
    const before = victim.bytes();
    const forged = Buffer.from(JSON.stringify({ '+end': END }));
    for (let i = 0; i < 50; i++) network.send(forged, victim.address, seed.address);
    network.flush();
    expect(victim.bytes() - before).toBeLessThanOrEqual(3 * (50 * forged.length + 100));
  });
});

describe('any input to a v1 switch', () => {
  const settings = { seed: 1, numRuns: 200 };
  const anything = fc.jsonValue({ maxDepth: 2 });
  const or = (...values) => fc.oneof({ weight: 5, arbitrary: fc.constantFrom(...values) }, anything);
  const telex = fc.record(
    {
      _to: anything,
      _ring: or(7, 32_769),
      _br: or(0, 1e9),
      _hop: or(0, 1, 4),
      '+end': or(END),
      '+pop': or('th:11.9.9.9:1', 'th:11.9.9.9:0', 'th:[::]:1'),
      '.see': or(['11.9.9.9:1', '999.1.1.1:1', '[::ffff:127.0.0.1]:1', '']),
      '.tap': or([{}], [{ is: { '+end': END } }], [{ is: null }], [null]),
    },
    { requiredKeys: [] },
  );

  it('is parsed or refused', () => {
    const json = anything.map((value) => Buffer.from(JSON.stringify(value)));
    fc.assert(
      fc.property(fc.oneof(fc.uint8Array(), json), (bytes) => {
        if (parseTelex(bytes)) expect(Buffer.from(bytes).toString().trim()).toMatch(/^\{.*\}$/s);
      }),
      settings,
    );
  });

  it('draws at most three times its size to unproven addresses', () => {
    fc.assert(
      fc.property(fc.boolean(), fc.array(telex, { maxLength: 6 }), (proven, telexes) => {
        const { network, caller } = v1Network();
        const sender = caller();
        const third = caller({ ip: '11.9.9.9', port: 1 });
        const paid = telexes.reduce((sum, fields) => sum + sender.say(fields), proven ? sender.prove() : 0);
        network.advance(70_000, 10_000);
        expect(third.bytes() + (proven ? 0 : sender.bytes())).toBeLessThanOrEqual(3 * paid);
      }),
      settings,
    );
  });
});
