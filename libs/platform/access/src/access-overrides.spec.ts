import { MemoryEngine } from '@waystation/engine';
import { AccessOverrides, MAX_OVERRIDES } from './access-overrides.js';

const KEY = { group: 'overrides' };
let engine;
beforeEach(() => (engine = new MemoryEngine({ observer: {}, reserveBytes: 1e7 })));
afterEach(() => engine.close());
const replica = () => new AccessOverrides(engine.keys, KEY, undefined, () => {});

it('keeps the actions of two replicas that act at once', async () => {
  const one = replica();
  const two = replica();
  await Promise.all([one.set('deny', ['a']), two.set('deny', ['b'])]);
  await one.sync();
  expect(one.entries('deny')).toEqual(['a', 'b']);
});

it('lets no replica that missed a change undo it by refilling an empty store', async () => {
  const stale = replica();
  const current = replica();
  await stale.set('allow', ['a', 'b']);
  await current.set('forget', ['a']);
  await engine.keys.delete(KEY);
  for (const one of [stale, current, stale]) await one.sync();
  expect([stale.entries('allow'), current.entries('allow')]).toEqual([['b'], ['b']]);
});

it('refuses new entries past its limit, and still changes those that it has', async () => {
  const overrides = replica();
  await overrides.set(
    'allow',
    Array.from({ length: MAX_OVERRIDES }, (_, i) => String(i)),
  );
  await expect(overrides.set('allow', ['more'])).rejects.toThrow('at most 2000');
  await overrides.set('deny', ['7']);
  expect(overrides.entries('deny')).toEqual(['7']);
});
