import { createIdentity } from '@waystation/scuttlebutt';
import { Attendants } from './attendance/attendants.js';
import { RemoteTunnels, WINDOW_BYTES } from './tunnels/remote-tunnels.js';
import { STALL_LIMIT_MS, splice } from './tunnels/splice.js';

/** Replicas "a" and "b", on a bus whose frames wait in `frames` until the test delivers or loses them. */
function cluster() {
  const frames = [];
  const handlers = {};
  const dropped = [];
  const roster = { members: () => ['a', 'b'], onChange() {} };
  const engineOf = (self) => ({
    roster,
    bus: {
      self,
      send: (to, _topic, frame) => frames.push([to, frame, self]),
      handle(_topic, handler) {
        handlers[self] = handler;
      },
    },
  });
  const deliver = () => {
    while (frames.length > 0) {
      const [to, frame, from] = frames.shift();
      handlers[to](frame, from);
    }
  };
  return { frames, deliver, engineOf, roster, dropped, drops: { count: (reason) => dropped.push(reason) } };
}

describe('attendants', () => {
  const alice = createIdentity().id;
  const bob = createIdentity().id;
  function pair() {
    const net = cluster();
    const events = [];
    const a = new Attendants(net.engineOf('a'), net.drops);
    const b = new Attendants(net.engineOf('b'), net.drops);
    b.onChange((...event) => events.push(event));
    return { ...net, a, b, events };
  }

  test('a heartbeat repairs a lost join and a lost leave', () => {
    const { a, b, frames, deliver, events } = pair();
    a.join(alice);
    deliver();
    a.leave(alice);
    a.join(bob);
    frames.length = 0;
    a.heartbeat();
    deliver();
    expect(events).toEqual([
      ['joined', alice],
      ['left', alice],
      ['joined', bob],
    ]);
    expect(b.replicaOf(bob)).toBe('a');
  });

  test('a roster that is empty for a moment removes nobody, and one that stays so does', () => {
    const { a, b, deliver, roster } = pair();
    a.join(alice);
    deliver();
    roster.members = () => [];
    b.heartbeat();
    expect(b.ids).toEqual([alice]);
    b.heartbeat();
    b.heartbeat();
    expect(b.ids).toEqual([]);
  });
});

describe('a tunnel between replicas', () => {
  const chunk = Buffer.alloc(WINDOW_BYTES / 4);
  function open() {
    const net = cluster();
    const got = [];
    const errors = [];
    let far;
    const a = new RemoteTunnels(net.engineOf('a'), net.drops);
    new RemoteTunnels(net.engineOf('b'), net.drops).onIncoming((remoteEnd) => {
      far = remoteEnd;
    });
    const near = a.open('b', 'origin', 'target');
    net.deliver();
    far.listen({ data: (bytes) => got.push(bytes), end: (error) => errors.push(error?.message) });
    near.listen({ end: (error) => errors.push(error?.message) });
    return { ...net, a, near, far, got, errors };
  }

  test.each([
    ['more data', ({ near }) => near.write(chunk)],
    ['its end', ({ near }) => near.end()],
    ['the next check', ({ a }) => a.check()],
  ])('fails when %s shows that a frame was lost', (_, next) => {
    const tunnel = open();
    tunnel.near.write(chunk);
    tunnel.frames.length = 0;
    next(tunnel);
    tunnel.deliver();
    expect([tunnel.got, tunnel.dropped]).toEqual([[], ['tunnel_broken']]);
    expect(tunnel.errors).toContainEqual(expect.stringContaining('broke'));
  });

  test('is full after one window, until the reader resumes', () => {
    const { near, far, deliver, got } = open();
    far.pause();
    for (; !near.full && got.length < 9; deliver()) near.write(chunk);
    expect(got).toHaveLength(4);
    far.resume();
    deliver();
    expect(near.full).toBe(false);
  });

  test('ends, and frees its sender, when the other side of the splice stays full', () => {
    jest.useFakeTimers();
    const inward = open();
    const outward = open();
    outward.far.pause();
    splice({ end: inward.far }, { end: outward.near }, inward.drops);
    for (let i = 0; i < 5; i++) inward.near.write(chunk);
    inward.deliver();
    jest.advanceTimersByTime(STALL_LIMIT_MS);
    jest.useRealTimers();
    inward.deliver();
    expect([inward.dropped, inward.errors]).toEqual([
      ['tunnel_stalled'],
      [expect.stringContaining('stopped reading')],
    ]);
  });
});
