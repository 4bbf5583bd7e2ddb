import fc from 'fast-check';
import { decodePacket, encodePacket } from '../encoding/lob.js';
import { SEEDED } from '../vectors.fixture.js';
import { Channels } from './channels.js';
import { seededRandom } from './pair.fixture.js';
import { decodeMiss, encodeMiss } from './reliable/miss.js';
import { ACK_TIMEOUT_MS, SEND_WINDOW } from './reliable/reliable-channel.js';

let nowMs = 0;

function side(odd) {
  const sent = [];
  const channels = new Channels(odd, {
    transmit: (inner) => sent.push(decodePacket(inner)),
    nowMs: () => nowMs,
  });
  return { sent, channels, take: (json) => channels.receive(decodePacket(encodePacket(json))) };
}

function accepting(handler) {
  const receiver = side(false);
  const open = decodePacket(encodePacket({ c: 1, seq: 1, type: 'test' }));
  receiver.channels.receive(open);
  receiver.channels.acceptReliable(open, handler).receive(open);
  return receiver;
}

it('a miss list is the distances between missing packets, then to the edge of the window', () => {
  const miss = { missing: [103, 104, 110], edge: 164 };
  expect(encodeMiss(100, miss)).toEqual([3, 1, 6, 54]);
  expect(decodeMiss(100, [3, 1, 6, 54])).toEqual(miss);
});

it('a miss list is refused or rises from the ack, whatever it holds', () => {
  const property = fc.property(
    fc.nat(),
    fc.oneof(fc.array(fc.nat()), fc.array(fc.integer()), fc.jsonValue()),
    (ack, deltas) => {
      const miss = decodeMiss(ack, deltas);
      if (!miss) return;
      const seqs = [ack, ...miss.missing, miss.edge];
      expect(seqs).toEqual(seqs.toSorted((a, b) => a - b));
      expect(encodeMiss(ack, miss)).toEqual(deltas);
    },
  );
  fc.assert(property, SEEDED);
});

it('each id opens a channel once, in any order', () => {
  const property = fc.property(fc.array(fc.nat(200), { size: 'max', maxLength: 80 }), (places) => {
    const { take } = side(false);
    const opened = places.filter((place) => take({ c: 2 * place + 1, type: 'test' }) === 'open');
    expect(opened).toEqual([...new Set(places)]);
  });
  fc.assert(property, SEEDED);
});

it('no channel is opened with an id of ours, or one that is out of range', () => {
  const { take } = side(false);
  for (const c of [2, 0, -1, 1.5, '1', 2 ** 32 + 1]) expect(take({ c, type: 'test' })).toBe('stray');
});

it.each(['', 0, null])('an err of %j still closes a channel with an error', (err) => {
  const closed = jest.fn();
  accepting({ packet() {}, closed }).take({ c: 1, err });
  expect(closed.mock.calls).toEqual([['error']]);
});

describe('a reliable channel', () => {
  it('delivers everything once and in order through loss, duplication and reordering', () => {
    const property = fc.property(fc.nat(150), fc.integer({ min: 1, max: 2 ** 30 }), (count, seed) => {
      const random = seededRandom(seed);
      const a = side(true);
      const b = side(false);
      const received = [];
      const closings = [];
      const closed = (error) => closings.push(error);
      const sender = a.channels.openReliable({ type: 'test' }, { packet() {}, closed });
      for (let n = 0; n < count; n++) sender.send({ n });
      sender.send({ end: true });

      const arrive = (to, packet) => {
        if (to.channels.receive(packet) !== 'open') return;
        const channel = to.channels.acceptReliable(packet, {
          packet({ json }) {
            if (json.end) channel.send({ end: true });
            else if (!json.type) received.push(json.n);
          },
          closed,
        });
        channel.receive(packet);
      };
      let flying = [];
      for (let step = 0; step < 20_000 && closings.length < 2; step++, nowMs += 50) {
        for (const [from, to] of [
          [a, b],
          [b, a],
        ]) {
          from.channels.tick(nowMs);
          for (const packet of from.sent.splice(0)) {
            const copies = random() < 0.15 ? 0 : 1 + Number(random() < 0.1);
            for (let i = 0; i < copies; i++) flying.push({ to, packet, dueMs: nowMs + random() * 300 });
          }
        }
        const due = flying.filter(({ dueMs }) => dueMs <= nowMs);
        flying = flying.filter(({ dueMs }) => dueMs > nowMs);
        for (const { to, packet } of due) arrive(to, packet);
      }
      expect(received).toEqual([...Array(count).keys()]);
      expect(closings).toEqual([undefined, undefined]);
    });
    fc.assert(property, { ...SEEDED, numRuns: 40 });
  });

  it('names the first gap in its miss list', () => {
    const { take, sent } = accepting({ packet() {} });
    take({ c: 1, seq: 3 });
    expect(sent.at(-1).json).toEqual({ c: 1, ack: 1, miss: [1, 63] });
  });

  it('reports the bytes that wait for their turn, each packet once', () => {
    const backlog = jest.fn();
    const { take } = accepting({ packet() {}, backlog });
    for (const seq of [3, 3, 4, 1000, 2]) take({ c: 1, seq });
    const bytes = '{"c":1,"seq":3}'.length;
    expect(backlog.mock.calls).toEqual([[bytes], [2 * bytes], [0]]);
  });

  it('acknowledges a packet only once its handler has finished', async () => {
    let finish;
    const { sent } = accepting({ packet: () => new Promise((resolve) => (finish = resolve)) });
    expect(sent.at(-1).json.ack).toBe(0);
    finish();
    await Promise.resolve();
    expect(sent.at(-1).json.ack).toBe(1);
  });

  it('stays within its own window and the one that it is told', () => {
    const { channels, sent, take } = side(true);
    const channel = channels.openReliable({ type: 'test' }, { packet() {} });
    for (let n = 0; n < 200; n++) channel.send({ n });
    expect(sent).toHaveLength(SEND_WINDOW);
    take({ c: 1, ack: 50, miss: [5] });
    expect(sent.at(-1).json.seq).toBe(55);
  });

  it('times out when nothing is acknowledged', async () => {
    const { channels } = side(true);
    const closed = jest.fn();
    const flushed = channels.openReliable({ type: 'test' }, { packet() {}, closed }).flushed();
    channels.tick(nowMs + ACK_TIMEOUT_MS);
    expect([await flushed, closed.mock.calls, channels.size]).toEqual([false, [['timeout']], 0]);
  });

  it('delivers only the next seq, whatever the headers hold', () => {
    const value = fc.oneof(fc.nat(6), fc.array(fc.integer()), fc.jsonValue());
    const headers = fc.array(fc.dictionary(fc.constantFrom('seq', 'ack', 'miss', 'end', 'type'), value));
    const property = fc.property(headers, (all) => {
      const seqs = [];
      const { take } = accepting({ packet: ({ json }) => void seqs.push(json.seq) });
      for (const json of all) take({ ...json, c: 1 });
      return seqs.every((seq, i) => seq === i + 1);
    });
    fc.assert(property, SEEDED);
  });
});
