import { expectFactsKept, jsonFacts, metricFacts, missingFacts } from './facts';

const lostJson = (before, after) => missingFacts(jsonFacts('reply', before), jsonFacts('reply', after));
const lostMetrics = (before, after) => missingFacts(metricFacts(before), metricFacts(after));

test('a release with no facts fails, and a lost fact is named', () => {
  expect(() => expectFactsKept([], ['a'])).toThrow('nothing was compared');
  expect(() => expectFactsKept(['kept', 'lost'], ['kept', 'added'])).toThrow(/today:\n {2}lost$/);
});

test('JSON may gain fields, change values and fill in a null', () => {
  const before = { count: 1, cost: null, items: [{ id: 'a' }] };
  const after = { count: 2, cost: 3, items: [{ kind: 'new', id: 'b' }], more: true };
  expect(lostJson(before, after)).toEqual([]);
});

test.each([
  [{ a: [{ b: 1 }] }, { a: [{}] }, '.a[].b exists'],
  [{ a: 1 }, { a: '1' }, '.a is a number'],
  [{ a: 1 }, { a: null }, '.a is a number'],
  [{ a: null }, {}, '.a exists'],
  [{ status: 'OK' }, { status: 'ok' }, '.status is "OK"'],
  [[{ type: 'udp', port: 1 }], [{ type: 'udp' }, { type: 'tcp', port: 1 }], '[type=udp].port exists'],
])('JSON %j that becomes %j loses "%s"', (before, after, fact) => {
  expect(lostJson(before, after)).toContain(`reply: ${fact}`);
});

test('a metric may change its value and the order of its labels, but not its type or a label', () => {
  const before = '# TYPE drops counter\ndrops{role="a",reason="b"} 0\n';
  expect(lostMetrics(before, '# TYPE drops counter\ndrops{reason="b",role="a"} 7\n')).toEqual([]);
  expect(lostMetrics(before, '# TYPE drops gauge\ndrops{role="a",reason="c"} 0\n')).toEqual([
    'drops is a counter',
    'drops{reason="b",role="a"} is exported',
  ]);
});
