import { createHash, randomBytes } from 'node:crypto';
import { toBase32 } from '../encoding/base32.js';
import { decloakInPlace } from '../encoding/cloak.js';
import { EFFORT_PERIOD_MS, EffortMeter } from './effort.js';

const relay = Buffer.alloc(32, 7);
const meter = new EffortMeter(toBase32(relay));
const packet = Buffer.concat([Buffer.of(0, 1, 0x3a), Buffer.alloc(100, 1)]);
const NOW_MS = 0x01020304 * EFFORT_PERIOD_MS;
const hash = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest();

it('effort is the leading zeros of a hash of nonce, relay, period and packet, in a cloak like any other', async () => {
  const wire = await meter.cloak(packet, 8, NOW_MS);
  expect(hash(wire.subarray(0, 8), hash(relay, Buffer.of(1, 2, 3, 4), packet))[0]).toBe(0);
  expect(decloakInPlace(wire)).toEqual(packet);
});

it('counts in its own period and the two beside it, and for no other relay', async () => {
  const nonce = (await meter.cloak(packet, 10, NOW_MS)).subarray(0, 8);
  const { digest } = meter.measure(nonce, packet, NOW_MS);
  const own = hash(nonce, hash(relay, Buffer.of(1, 2, 3, 4), packet));
  const at = (periods, by = meter) => by.measure(nonce, packet, NOW_MS + periods * EFFORT_PERIOD_MS);
  for (const periods of [-1, 0, 1]) expect(at(periods).bits).toBeGreaterThanOrEqual(10);
  for (const periods of [-2, 2]) expect(at(periods).digest).not.toEqual(own);
  expect(at(0, new EffortMeter(toBase32(randomBytes(32)))).digest).not.toEqual(digest);
});

it('work can be called off', async () => {
  expect(await meter.cloak(packet, 33, NOW_MS, AbortSignal.timeout(5))).toBeUndefined();
});
