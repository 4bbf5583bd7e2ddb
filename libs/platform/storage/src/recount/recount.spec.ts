import { partOf } from '@waystation/engine';
import { openStorage } from '../storage.fixture.js';
import { Recount, correctionsFor } from './recount.js';

const PART = partOf(Math.floor(Date.now() / 1000) + 3600, 1);

async function allTallies({ tallies }) {
  const found = new Map();
  for await (const names of tallies.scan()) {
    for (const name of names) found.set(name, await tallies.parts(name));
  }
  return found;
}

test.each([
  ['too high', 5, 9, 9, -4],
  ['too low', 9, 5, 5, 4],
  ['between the readings', 7, 5, 9, undefined],
  ['below both readings', 2, 9, 5, -3],
  ['of mail that came and went unseen', 0, 9, 0, undefined],
])('a part is corrected only by what traffic cannot explain: %s', (_, count, before, after, correction) => {
  const amounts = [count, before, after].map((amount) => new Map([[PART, amount]]));
  expect(correctionsFor(...amounts).get(PART)).toBe(correction);
});

test('a recount in slices restores every tally, removes orphans, and leaves other tallies alone', async () => {
  const { engine, storage, send, someone } = openStorage();
  for (let i = 0; i < 6; i++) await send({ sender: `s${i}`, address: `a${i % 2}`, isFile: i % 3 === 0 });
  await storage.tallies.close();
  await engine.tallies.add(someone(), new Map([[PART, 7]]));
  const right = await allTallies(engine);

  const { accounts } = storage.mailboxes;
  const lost = accounts.ofSender('s1');
  await engine.tallies.add(lost, new Map([...right.get(lost)].map(([part, amount]) => [part, -amount])));
  for (const account of [accounts.all, accounts.ofAddress('a0'), accounts.ofSender('gone')]) {
    await engine.tallies.add(account, new Map([[PART, 600_000]]));
  }

  const result = await new Recount(engine, storage.mailboxes, async () => {}, 10).run();
  expect(await allTallies(engine)).toEqual(right);
  expect(result.correctedAccounts).toBe(4);
  expect(result.entries).toBeGreaterThan(6);
});
