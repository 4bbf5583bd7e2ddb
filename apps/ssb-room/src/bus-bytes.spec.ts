// The bytes that replicas of the room send each other. Releases run side by side, so they must not change.
import { feedId } from '@waystation/scuttlebutt';
import { Attendants } from './attendance/attendants.js';
import { ReplicaQueries } from './community/replica-queries.js';

/** Replica "a" of two. `sent` has what "b" is sent, and `receive` delivers a frame from "b". Both use hex. */
function fakeEngine() {
  const sent = [];
  let handler;
  const bus = {
    self: 'a',
    send: (to, _topic, frame) => to === 'b' && sent.push(frame.toString('hex')),
    handle(_topic, given) {
      handler = given;
    },
  };
  const roster = { members: () => ['a', 'b'], onChange() {} };
  return { bus, roster, sent, receive: (hex) => handler(Buffer.from(hex, 'hex'), 'b') };
}

describe('attendant frames', () => {
  const key = 'ab'.repeat(32);
  const id = feedId(Buffer.from(key, 'hex'));

  test('keep their bytes', () => {
    const engine = fakeEngine();
    const attendants = new Attendants(engine, {});
    attendants.join(id);
    engine.receive('0103000000000000');
    attendants.leave(id);
    expect(engine.sent).toEqual([
      `0101000000000001${key}`,
      '0100000000000001',
      `0104000000000001${key}`,
      `0102000000000002${key}`,
    ]);
  });

  test.each(['', '01010000', `0201000000000001${key}`, `0101000000000001${key}00`])(
    'are dropped if they are "%s"',
    (frame) => {
      const engine = fakeEngine();
      const count = jest.fn();
      const attendants = new Attendants(engine, { count });
      engine.receive(frame);
      expect([count.mock.calls, attendants.ids]).toEqual([[['bad_bus_frame']], []]);
    },
  );
});

test('a query to the replicas and its answer keep their bytes', async () => {
  const frameOf = (json) => `01${Buffer.from(json).toString('hex')}`;
  const engine = fakeEngine();
  const answer = new ReplicaQueries(engine).ask('solve', ['é'], 10_000);
  expect(engine.sent).toEqual([frameOf('{"serial":0,"subject":"solve","details":["é"]}')]);
  engine.receive(frameOf('{"serial":0,"answer":"yes"}'));
  expect(await answer).toBe('yes');
});
