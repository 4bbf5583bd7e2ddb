import { randomBytes } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { encodePacket } from '@waystation/telehash';
import { RouteCache } from './route-cache.js';

const ROUTER = '0102030405060708';
const START_MS = 1_000_000;
const somePacket = () => encodePacket({}, randomBytes(40));

let routes, lookUp, delivered, dropped;

beforeEach(() => start({ hasShares: false }));

function start({ hasShares }) {
  lookUp = jest.fn(async () => undefined);
  [delivered, dropped] = [[], {}];
  routes = new RouteCache(
    { routes: { get: lookUp } },
    { toRouter: (_router, packet) => delivered.push(packet) },
    { count: (reason) => (dropped[reason] = (dropped[reason] ?? 0) + 1) },
    { routeTtlMs: 60_000, bridgeBytesPerSecond: Infinity, hasShares },
  );
}

async function forward(packets, afterMs = 0, ip = '192.0.2.1') {
  for (const packet of packets) routes.forward(packet, { ip }, START_MS + afterMs);
  await nextTurn();
}

it('looks up 5,000 tokens a second, and still forwards those that it knows', async () => {
  const known = somePacket();
  lookUp.mockResolvedValueOnce({ router: ROUTER });
  await forward([known, ...Array.from({ length: 5009 }, somePacket)]);
  await forward([known]);
  expect(dropped).toEqual({ unknown_token: 4999, lookup_budget: 10 });
  expect(delivered).toEqual([known, known]);
  await forward([somePacket()], 1000);
  expect(lookUp).toHaveBeenCalledTimes(5001);
});

it('asks about an unknown token once a second', async () => {
  const packet = somePacket();
  for (const afterMs of [0, 500, 999, 1000]) await forward([packet], afterMs);
  expect(lookUp).toHaveBeenCalledTimes(2);
});

it('holds 256 packets for a token and 8,192 in all during look-ups, and then has that room again', async () => {
  lookUp.mockResolvedValue({ router: ROUTER });
  const burst = (length) => Array(length).fill(somePacket());
  await forward(burst(257));
  expect([delivered.length, dropped]).toEqual([256, { lookup_backlog: 1 }]);
  await forward(Array.from({ length: 33 }, () => burst(256)).flat());
  expect([delivered.length, dropped]).toEqual([256 + 8192, { lookup_backlog: 257 }]);
});

it("an address that sends junk tokens leaves look-ups for another's packets", async () => {
  start({ hasShares: true });
  for (const ip of ['2001:db8::1', '2001:db8::2']) {
    await forward(Array.from({ length: 6000 }, somePacket), 0, ip);
  }
  expect(lookUp).toHaveBeenCalledTimes(2500);
  lookUp.mockResolvedValue({ router: ROUTER });
  await forward([somePacket()]);
  expect(delivered).toHaveLength(1);
});

it("an address's bursts leave room for another's packets while the store is slow", async () => {
  start({ hasShares: true });
  let answer;
  lookUp.mockReturnValue(new Promise((resolve) => (answer = resolve)));
  await forward(Array.from({ length: 40 }, () => Array(256).fill(somePacket())).flat(), 0, '192.0.2.9');
  const light = somePacket();
  await forward([light]);
  answer({ router: ROUTER });
  await nextTurn();
  expect([delivered.length, delivered.includes(light)]).toEqual([4097, true]);
});
