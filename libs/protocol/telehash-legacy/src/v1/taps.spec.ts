import { MAX_TAPS_PER_END, Taps } from './taps.js';

const RULES = [{ has: ['+news'] }];

it("a host that has all of an end's taps gives one up for another host, and cannot take it back", () => {
  const taps = new Taps();
  const tapFrom = (ip, port) => taps.set({ address: { ip, port } }, RULES);
  for (let port = 1; port <= MAX_TAPS_PER_END; port++) tapFrom('11.1.1.1', port);
  expect([tapFrom('11.2.2.2', 1), tapFrom('11.1.1.1', 99)]).toEqual([true, false]);
  const hosts = taps.matching({ '+news': 'x' }).map(({ address }) => address.ip);
  expect([hosts.length, hosts.at(-1)]).toEqual([MAX_TAPS_PER_END, '11.2.2.2']);
});
