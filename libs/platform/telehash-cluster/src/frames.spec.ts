import fc from 'fast-check';
import { BOX_CACHE, GATEWAY, ROUTER } from './frames.js';
import { RoleReplicas } from './role-replicas.js';

const SEEDED = { seed: 42424, numRuns: 300 };

function loopback(role, members = []) {
  const seen = { frames: [], unreadable: 0, messages: [] };
  const bus = {
    handle: (_topic, handler) => (seen.receive = handler),
    send: (_to, _topic, message) => seen.messages.push(message),
  };
  const replicas = new RoleReplicas({ bus, roster: { members: () => members } }, role);
  const handlers = Object.keys(role.frames).map((type) => [type, (frame) => seen.frames.push([type, frame])]);
  replicas.handle(Object.fromEntries(handlers), () => seen.unreadable++);
  return { replicas, seen };
}

const to = { gateway: '0102030405060708', transport: 'tcp', socket: 9, ip: '::1', port: 258, cloaked: true };
const frame = { to, packet: Buffer.of(0xaa) };
const ENCODED = [
  '0101',
  '0102030405060708',
  '01',
  '000000000009',
  '033a3a31',
  '0102',
  '01',
  '00000001aa',
].join('');

it('a frame keeps the bytes that other releases expect', () => {
  const { replicas, seen } = loopback(GATEWAY);
  replicas.send('any', 'deliver', frame);
  expect(seen.messages[0].toString('hex')).toBe(ENCODED);
});

it('fields that a later release adds are ignored', () => {
  const { seen } = loopback(GATEWAY);
  seen.receive(Buffer.from(`${ENCODED}ffff`, 'hex'));
  expect(seen.frames).toEqual([['deliver', frame]]);
});

it('a frame that is cut short, or of an unknown version or kind, is counted and not handled', () => {
  const { seen } = loopback(GATEWAY);
  const whole = Buffer.from(ENCODED, 'hex');
  for (let length = 0; length < whole.length; length++) seen.receive(whole.subarray(0, length));
  for (const header of ['0201', '01ff']) seen.receive(Buffer.from(header + ENCODED.slice(4), 'hex'));
  expect([seen.frames, seen.unreadable]).toEqual([[], whole.length + 2]);
});

it.each([GATEWAY, ROUTER, BOX_CACHE])('any bytes for a $role are refused, or read back the same', (role) => {
  const rest = fc
    .uint8Array({ max: 1, size: 'max', maxLength: 120 })
    .map((bytes) => bytes.map((byte, i) => (i % 7 ? 0 : byte)));
  const property = fc.property(fc.nat(11), rest, (kind, bytes) => {
    const { replicas, seen } = loopback(role);
    const message = Buffer.of(1, kind, ...bytes);
    seen.receive(message);
    if (seen.unreadable > 0) return;
    replicas.send('any', ...seen.frames[0]);
    expect(seen.messages[0]).toEqual(message.subarray(0, seen.messages[0].length));
  });
  fc.assert(property, SEEDED);
});

it('a new replica takes a fair share of keys, and no other key moves', () => {
  const members = ['0000000000000001', '0000000000000002', '0000000000000003', '0000000000000004'];
  const [three, four] = [members.slice(0, 3), members].map((some) => loopback(ROUTER, some).replicas);
  const moved = Array.from({ length: 4000 }, (_, i) => `key ${i}`).filter(
    (key) => three.pick(key) !== four.pick(key),
  );
  expect(new Set(moved.map((key) => four.pick(key)))).toEqual(new Set([members[3]]));
  expect(Math.abs(moved.length - 1000)).toBeLessThan(150);
});
