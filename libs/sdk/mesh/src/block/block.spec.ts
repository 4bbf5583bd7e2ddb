import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fc from 'fast-check';
import { pair } from '../../../../protocol/telehash/src/channels/pair.fixture.js';
import { SEEDED } from '../../../../protocol/telehash/src/vectors.fixture.js';
import { BlockJoiner, MAX_BLOCK_BYTES, acceptBlocks, blockPackets, openBlocks } from './block.js';

it('a block arrives whole and once in any order, or not at all if a part is lost', () => {
  const property = fc.property(
    fc.nat(5000),
    fc.array(fc.nat(4), { size: 'max', maxLength: 20 }),
    (size, picks) => {
      const block = randomBytes(size);
      const packets = blockPackets(1, block);
      const arriving = picks.map((pick) => packets[pick % packets.length]);
      const joiner = new BlockJoiner();
      const joined = arriving.flatMap((packet) => joiner.add(packet)?.toString('hex') ?? []);
      expect(joined).toEqual(new Set(arriving).size === packets.length ? [block.toString('hex')] : []);
    },
  );
  fc.assert(property, SEEDED);
});

it('older blocks, overlapping parts and parts past the limit give nothing', () => {
  const joiner = new BlockJoiner();
  const headers = [
    { b: 2 },
    { b: 1, done: true },
    { b: 2, at: 1 },
    { b: 2, at: 4, done: true },
    { b: 3, at: MAX_BLOCK_BYTES, done: true },
  ];
  expect(headers.flatMap((json) => joiner.add({ json, body: Buffer.alloc(2) }) ?? [])).toEqual([]);
});

it('a channel opens though its answer is lost, carries a block, and closes', async () => {
  let receiver = undefined;
  let count = 0;
  const { a } = pair(
    (channels, open) => (receiver = acceptBlocks(channels, open)),
    () => (++count === 2 ? [] : [0]),
  );
  const sender = await openBlocks(a);
  const block = randomBytes(MAX_BLOCK_BYTES);
  sender.send(block);
  expect((await once(receiver, 'block'))[0].equals(block)).toBe(true);
  sender.close();
  expect(await once(receiver, 'close')).toEqual([undefined]);
});

it('the wait for an answer can be aborted', async () => {
  const { a } = pair(() => {});
  await expect(openBlocks(a, { signal: AbortSignal.timeout(1) })).rejects.toMatchObject({
    name: 'TimeoutError',
  });
  expect(a.size).toBe(0);
});
