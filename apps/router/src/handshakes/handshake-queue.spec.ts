import { setImmediate as nextTurn } from 'node:timers/promises';
import { HandshakePriority } from './handshake-priority.js';
import { HandshakeQueue, MAX_WAITING } from './handshake-queue.js';

/** Offers all at once, and gives the merits in the order that they were served. */
async function served(merits) {
  const order = [];
  let shed = 0;
  const backlog = new HandshakeQueue({ count: () => shed++ });
  for (const priority of merits) backlog.add(priority, 'address', () => void order.push(priority));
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

it.each([0, 12, 'known'])(
  'at priority %s, one address neither sheds nor delays the handshake of another',
  async (priority) => {
    const order = [];
    const backlog = new HandshakeQueue({ count() {} });
    const offer = (address, count) => {
      for (let i = 0; i < count; i++) backlog.add(priority, address, () => void order.push(address));
    };
    offer('heavy', MAX_WAITING);
    offer('light', 1);
    offer('heavy', 2 * MAX_WAITING);
    while (backlog.length > 0) await nextTurn();
    expect([order.length, order.indexOf('light')]).toEqual([MAX_WAITING, 1]);
  },
);

describe('priority', () => {
  const home = { ip: '127.0.0.1', port: 1 };
  const frame = { packet: Buffer.alloc(40), from: { ...home, port: 2 }, effort: 0, proof: Buffer.of(1) };
  const newMerit = () => new HandshakePriority({ withRemoteToken: () => ({ address: home }) });

  it('is earned once by one proof', () => {
    const priority = newMerit();
    expect(
      [1, 1, 2].map((byte) => priority.classify({ ...frame, effort: 12, proof: Buffer.of(byte) })),
    ).toEqual([12, 0, 12]);
  });

  it('knows an exchange only at its proved address, and only so often', () => {
    const priority = newMerit();
    expect(priority.classify(frame)).toBe(0);
    const merits = Array.from({ length: 20 }, () => priority.classify({ ...frame, from: home }));
    expect([merits[0], merits.at(-1)]).toEqual(['known', 0]);
  });
});

it('counts what waits, of every kind, until it is served', async () => {
  const backlog = new HandshakeQueue({ count() {} });
  for (const priority of ['known', 0, 12]) backlog.add(priority, 'address', () => undefined);
  backlog.addTakeover('endpoint', () => undefined);
  expect(backlog.length).toBe(4);
  await new Promise((resolve) => backlog.add(0, 'address', () => void resolve()));
  expect(backlog.length).toBe(0);
});
