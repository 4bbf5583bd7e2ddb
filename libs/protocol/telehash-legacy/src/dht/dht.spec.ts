import fc from 'fast-check';
import { formatAddress, mayName, parseAddress } from './address.js';
import { idInBucket, sharedBits } from './distance.js';
import { Lookup } from './lookup.js';
import { ReflectionBudget } from './reflection-budget.js';
import { RoutingTable } from './routing-table.js';

const settings = { seed: 1, numRuns: 50 };
const at = (ip) => ({ ip, port: 1 });

describe.each([20, 32])('with ids of %i bytes', (length) => {
  const id = fc
    .uint8Array({ minLength: length, maxLength: length })
    .map((b) => Buffer.from(b).toString('hex'));

  it('the table keeps the oldest of each bucket, and orders them by XOR', () => {
    fc.assert(
      fc.property(id, id, fc.uniqueArray(id, { maxLength: 30, size: 'max' }), (self, target, ids) => {
        const table = new RoutingTable(self, 3);
        const inBucketOf = (one) => ids.filter((other) => sharedBits(self, other) === sharedBits(self, one));
        const kept = ids.filter((one) => table.add({ id: one }));
        expect(kept).toEqual(ids.filter((one) => one !== self && inBucketOf(one).indexOf(one) < 3));
        const distance = (one) => BigInt(`0x${one}`) ^ BigInt(`0x${target}`);
        kept.sort((a, b) => Number(distance(a) - distance(b)));
        expect(table.closest(target, 5).map((contact) => contact.id)).toEqual(kept.slice(0, 5));
      }),
      settings,
    );
  });

  it('every bucket has a target', () => {
    const bits = fc.nat(length * 8 - 1);
    fc.assert(
      fc.property(id, bits, (self, shared) => sharedBits(self, idInBucket(self, shared)) === shared),
      settings,
    );
  });
});

it('a lookup ends although every answer names a closer id', () => {
  const contact = (n) => ({ id: n.toString(16) });
  const done = jest.fn();
  const lookup = new Lookup({ target: '0000', selfId: '', start: [contact(0xffff)], ask: () => true, done });
  lookup.tick(0);
  for (let n = 0xffff; n > 0xff00; n--) lookup.answered(contact(n).id, [contact(n - 1)]);
  expect(done.mock.calls).toEqual([[expect.objectContaining({ found: undefined, asked: 64, hops: 64 })]]);
});

it('an address survives being written and read, and other text is refused', () => {
  fc.assert(
    fc.property(fc.oneof(fc.ipV4(), fc.ipV6()), fc.integer({ min: 1, max: 65535 }), (ip, port) => {
      const address = parseAddress(formatAddress({ ip, port }));
      expect(address.port).toBe(port);
      expect(parseAddress(formatAddress(address))).toEqual(address);
    }),
    settings,
  );
  const bad = ['localhost:1', '127.1:1', '010.0.0.1:1', '1.1.1.1:0', '1.1.1.1:65536', '[:::]:1', 7];
  expect(bad.filter(parseAddress)).toEqual([]);
});

it.each([
  ['11.0.0.1', '11.0.0.2', true],
  ['10.0.0.1', '192.168.0.1', true],
  ['127.0.0.1', '127.0.0.1', true],
  ['11.0.0.1', '10.0.0.1', false],
  ['11.0.0.1', '::ffff:127.0.0.1', false],
  ['10.0.0.1', '127.0.0.1', false],
  ['127.0.0.1', '169.254.0.1', false],
  ['127.0.0.1', '255.255.255.255', false],
])('whether %s may name %s is %s', (namer, named, allowed) => {
  expect(mayName(at(namer), at(named))).toBe(allowed);
});

it('first contacts to one address are limited, whoever pays', () => {
  const budget = new ReflectionBudget();
  const contact = (n, now) => {
    budget.earn(at(`11.0.1.${n}`), 10);
    return budget.firstContact(at(`11.0.1.${n}`), at('11.0.0.1'), 30, now);
  };
  expect(Array.from({ length: 17 }, (_, n) => contact(n, 0)).indexOf('rate_limited')).toBe(16);
  expect(contact(17, 10_000)).toBeUndefined();
});
