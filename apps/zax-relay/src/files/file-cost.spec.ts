import fc from 'fast-check';
import { fileCost, largestFile } from './file-cost.js';

const COSTS = {
  entryBytes: (length) => 640 + Math.ceil(length / 1024) * 1024,
  mailboxBytes: 900,
  tallyBytes: 400,
};

test('the largest file fits its room, and one byte more does not', () => {
  const property = fc.property(fc.integer({ min: 10_000, max: 2 ** 30 }), (room) => {
    const size = largestFile(COSTS, room, 2 ** 31);
    expect([size, size + 1].map((bytes) => fileCost(COSTS, bytes) <= room)).toEqual([true, false]);
  });
  fc.assert(property, { seed: 1 });
  expect([largestFile(COSTS, 1e9, 500), largestFile(COSTS, 10, 500)]).toEqual([500, 0]);
});
