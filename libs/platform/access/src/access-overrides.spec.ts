import { MemoryEngine } from '@waystation/engine';
import { MAX_RULINGS, Rulings } from './access-overrides.js';

const KEY = { group: 'rulings' };
let engine;
beforeEach(() => (engine = new MemoryEngine({ observer: {}, reserveBytes: 1e7 })));
afterEach(() => engine.close());
const replica = () => new Rulings(engine.keys, KEY, undefined, () => {});

it('keeps the actions of two replicas that act at once', async () => {
  const [one, two] = [replica(), replica()];
  await Promise.all([one.rule('deny', ['a']), two.rule('deny', ['b'])]);
  await one.sync();
  expect(one.entries('deny')).toEqual(['a', 'b']);
});

it('lets no replica that missed a change undo it by refilling an empty store', async () => {
  const [stale, current] = [replica(), replica()];
  await stale.rule('allow', ['a', 'b']);
  await current.rule('forget', ['a']);
  await engine.keys.delete(KEY);
  for (const one of [stale, current, stale]) await one.sync();
  expect([stale.entries('allow'), current.entries('allow')]).toEqual([['b'], ['b']]);
});

it('refuses new entries past its limit, and still changes those that it has', async () => {
  const rulings = replica();
  await rulings.rule(
    'allow',
    Array.from({ length: MAX_RULINGS }, (_, i) => String(i)),
  );
  await expect(rulings.rule('allow', ['more'])).rejects.toThrow('at most 2000');
  await rulings.rule('deny', ['7']);
  expect(rulings.entries('deny')).toEqual(['7']);
});
