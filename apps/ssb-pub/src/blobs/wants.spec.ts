import { MemoryEngine } from '@waystation/engine';
import { BlobWants } from './wants.js';

it("guests' wants displace each other, and not an older one of a member", async () => {
  const engine = new MemoryEngine({ observer: {}, reserveBytes: 0 });
  const wants = new BlobWants(engine, {}, {}, { watchPool() {} });
  wants.add('wanted', 2, 'member');
  for (let i = 0; i < 3000; i++) wants.add(`junk ${i}`, 2, 'guests');
  expect([wants.size, wants.has('wanted'), wants.has('junk 2999')]).toEqual([2000, true, true]);
  await engine.close();
});
