import { generateIdentity } from '../identity/identity.js';
import { HANDSHAKE_TIMEOUT_MS, KEEPALIVE_MS, Link } from './link.js';
import { Self } from './self.js';

let nowMs;
beforeEach(() => (nowMs = 1_700_000_000_000));

function start(identity, other) {
  const self = new Self(identity);
  const exchange = self.exchange(self.remoteFor(other.keys));
  const side = { exchange, sent: [], opened: [], changes: [] };
  side.link = new Link(exchange, {
    send: (packet) => side.sent.push(packet),
    nowMs: () => nowMs,
    opened: ({ json }) => side.opened.push(json.type),
    changed: (up) => side.changes.push(up),
  });
  return side;
}

/** Passes packets both ways until there are none, and gives them. */
function settle(a, b) {
  const passed = [];
  while (a.sent.length + b.sent.length > 0) {
    if (passed.length > 20) throw new Error('The two sides never stop.');
    const [from, to] = a.sent.length > 0 ? [a, b] : [b, a];
    passed.push(from.sent.shift());
    to.link.receive(passed.at(-1));
  }
  return passed;
}

function expectWorking(a, b) {
  a.link.channels.notify({ type: 'there' });
  b.link.channels.notify({ type: 'back' });
  settle(a, b);
  expect([b.opened.pop(), a.opened.pop()]).toEqual(['there', 'back']);
}

const [low, high] = [generateIdentity(['3a']), generateIdentity(['3a'])].sort((x, y) =>
  x.keys['3a'].compare(y.keys['3a']),
);

describe('channel packets that overtake the handshake with their keys', () => {
  /** `b` answers the handshake of `a` and opens channels, and the answer arrives last. */
  function overtake(a, b, types) {
    a.link.sync();
    b.link.receive(a.sent.shift());
    for (const type of types) b.link.channels.notify({ type });
    b.sent.push(b.sent.shift());
    for (const packet of b.sent.splice(0)) a.link.receive(packet);
  }

  it('are delivered in order once it comes, also from a peer that has restarted', () => {
    const a = start(low, high);
    overtake(a, start(high, low), ['first', 'second']);
    overtake(a, start(high, low), ['third']);
    expect(a.opened).toEqual(['first', 'second', 'third']);
  });

  it('are kept only up to a limit', () => {
    const a = start(low, high);
    overtake(a, start(high, low), Array(100).fill('many'));
    expect(a.opened).toHaveLength(64);
  });
});

describe.each([
  ['even', low, high],
  ['odd', high, low],
])('a link started by the %s side', (order, ours, theirs) => {
  let a, b, first;
  beforeEach(() => {
    a = start(ours, theirs);
    b = start(theirs, ours);
    a.link.sync();
    first = settle(a, b);
  });

  it('comes up in two handshakes, with an at in seconds and of its own parity', () => {
    expect(first).toHaveLength(2);
    expect(b.exchange.at).toBe(order === 'odd' ? 1_700_000_001 : 1_700_000_000);
    expectWorking(a, b);
  });

  it('survives both sides starting a handshake at once', () => {
    a.link.sync();
    b.link.sync();
    settle(a, b);
    expect([a.exchange.inSync, b.exchange.inSync]).toEqual([true, true]);
  });

  it('answers a repeated handshake only after a pause', () => {
    b.link.receive(first[0]);
    expect(b.sent).toHaveLength(0);
    nowMs += 1000;
    b.link.receive(first[0]);
    b.link.receive(first[0]);
    expect(b.sent).toHaveLength(1);
  });

  it.each([0, -60_000])('takes back a restarted endpoint whose clock moved by %d ms', (shiftMs) => {
    const closed = jest.fn();
    b.link.channels.openReliable({ type: 'old' }, { packet() {}, closed });
    b.sent.length = 0;
    nowMs += shiftMs;
    const again = start(ours, theirs);
    again.link.sync();
    settle(again, b);
    expectWorking(again, b);
    expect(closed).toHaveBeenCalledWith('reset');
  });

  it('keeps its keys when a handshake of an earlier exchange is replayed', () => {
    const again = start(ours, theirs);
    again.link.sync();
    settle(again, b);
    b.link.receive(first[0]);
    b.link.receive(first[0]);
    expect(b.exchange.remoteToken).toBe(again.exchange.token);
    expectWorking(again, b);
  });

  it('ignores a replayed open', () => {
    a.link.channels.notify({ type: 'once' });
    b.link.receive(settle(a, b)[0]);
    expect(b.opened).toEqual(['once']);
  });

  it('resends an unanswered keepalive at 1, 3, 8 and 20 seconds, then goes down and starts over', () => {
    nowMs += KEEPALIVE_MS;
    const sentAt = [];
    for (let elapsedMs = 0; elapsedMs <= HANDSHAKE_TIMEOUT_MS; elapsedMs += 500, nowMs += 500) {
      a.link.tick();
      if (a.sent.pop()) sentAt.push(elapsedMs / 1000);
    }
    expect(sentAt).toEqual([0, 1, 3, 8, 20, 30]);
    expect(a.changes).toEqual([true, false]);
  });
});

it('asks for more effort with each resend of a handshake', () => {
  const self = new Self(low);
  const efforts = [];
  const host = { send: (_packet, effort) => efforts.push(effort), nowMs: () => nowMs };
  const link = new Link(self.exchange(self.remoteFor(high.keys)), host);
  link.sync();
  for (let second = 1; second < 30; second++) {
    nowMs += 1000;
    link.tick();
  }
  expect(efforts).toEqual([undefined, 10, 13, 16, 18]);
});
