import { setImmediate as nextTurn } from 'node:timers/promises';
import { Backlog, MAX_WAITING } from './backlog.js';
import { Merit } from './merit.js';

/** Offers all at once, and gives the merits in the order that they were served. */
async function served(merits) {
  const order = [];
  let shed = 0;
  const backlog = new Backlog({ count: () => shed++ });
  for (const merit of merits) backlog.add(merit, () => void order.push(merit));
  while (order.length + shed < merits.length) await nextTurn();
  return order;
}

it('serves known exchanges, then the highest effort, and keeps every fourth turn for none', async () => {
  expect(await served([0, 3, 9, 20, 12, 'known', 10, 'known', 11])).toEqual([
    'known',
    'known',
    20,
    0,
    12,
    11,
    10,
    3,
    9,
  ]);
});

it('sheds the least effort when it is full', async () => {
  const order = await served([20, 8, 8, ...Array(MAX_WAITING - 1).fill(9)]);
  expect([order.length, order[0], order.includes(8)]).toEqual([MAX_WAITING, 20, false]);
});

describe('merit', () => {
  const home = { ip: '127.0.0.1', port: 1 };
  const frame = { packet: Buffer.alloc(40), from: { ...home, port: 2 }, effort: 0, proof: Buffer.of(1) };
  const newMerit = () => new Merit({ withRemoteToken: () => ({ address: home }) });

  it('is earned once by one proof', () => {
    const merit = newMerit();
    expect([1, 1, 2].map((byte) => merit.of({ ...frame, effort: 12, proof: Buffer.of(byte) }))).toEqual([
      12, 0, 12,
    ]);
  });

  it('knows an exchange only at its proved address, and only so often', () => {
    const merit = newMerit();
    expect(merit.of(frame)).toBe(0);
    const merits = Array.from({ length: 20 }, () => merit.of({ ...frame, from: home }));
    expect([merits[0], merits.at(-1)]).toEqual(['known', 0]);
  });
});

it('counts what waits, of every kind, until it is served', async () => {
  const backlog = new Backlog({ count() {} });
  for (const merit of ['known', 0, 12]) backlog.add(merit, () => undefined);
  backlog.addTakeover('endpoint', () => undefined);
  expect(backlog.length).toBe(4);
  await new Promise((resolve) => backlog.add(0, () => void resolve()));
  expect(backlog.length).toBe(0);
});
