import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { Boxer, Unboxer, boxedLength } from './box-stream.js';
import { createIdentity, discoverOnLan, formatAddress, parseAddresses } from './index.js';

const RUNS = { seed: 7, numRuns: 100 };
const { publicKey } = createIdentity();
const shs = `~shs:${publicKey.toString('base64')}`;

describe('a box stream', () => {
  // The nonce carries over three bytes within the first boxes.
  const keys = { key: randomBytes(32), nonce: Buffer.alloc(24).fill(255, 21) };
  const lengths = fc.array(fc.integer({ min: 1, max: 9000 }), { minLength: 1, maxLength: 5 });
  function sealed(parts) {
    const boxer = new Boxer(keys);
    const boxes = Buffer.alloc(boxedLength(Buffer.concat(parts).length));
    boxer.seal(parts, boxes);
    return Buffer.concat([boxes, boxer.goodbye()]);
  }
  function opened(wire, step) {
    const bodies = [];
    const ends = [];
    const unboxer = new Unboxer(
      keys,
      (body) => bodies.push(body),
      (reason) => ends.push(reason),
    );
    for (let at = 0; at < wire.length; at += step) unboxer.push(wire.subarray(at, at + step));
    return { bytes: Buffer.concat(bodies), ends };
  }

  test('gives back what was sealed, however it is cut', () => {
    fc.assert(
      fc.property(lengths, fc.integer({ min: 7, max: 9000 }), (sizes, step) => {
        const parts = sizes.map((size) => randomBytes(size));
        const { bytes, ends } = opened(sealed(parts), step);
        expect([bytes.equals(Buffer.concat(parts)), ends]).toEqual([true, ['goodbye']]);
      }),
      RUNS,
    );
  });

  test('stops at a changed byte, and hands on nothing that was changed', () => {
    fc.assert(
      fc.property(lengths, fc.nat(), (sizes, place) => {
        const wire = sealed(sizes.map((size) => Buffer.alloc(size)));
        wire[place % wire.length] ^= 1;
        const { bytes, ends } = opened(wire, 5000);
        expect([bytes.some(Boolean), ends]).toEqual([false, ['bad_box']]);
      }),
      RUNS,
    );
  });
});

describe('addresses', () => {
  test('come back as they were written', () => {
    const address = fc.record({
      transport: fc.constantFrom('net', 'ws', 'wss'),
      host: fc.oneof(fc.domain(), fc.ipV4(), fc.ipV6()),
      port: fc.integer({ min: 1, max: 65535 }),
      publicKey: fc.constant(publicKey),
    });
    fc.assert(
      fc.property(address, (one) => void expect(parseAddresses(formatAddress(one))).toEqual([one])),
      RUNS,
    );
  });

  test('leave out what cannot be dialled', () => {
    const invalid = [
      '',
      `onion:a.onion:1${shs}`,
      `net:a:0${shs}`,
      `net:a:65536${shs}`,
      'net:a:1~shs:short',
      'net:a:1',
    ];
    expect(parseAddresses([...invalid, `wss://room.example${shs}`].join(';'))).toEqual([
      { transport: 'wss', host: 'room.example', port: 443, publicKey },
    ]);
  });
});

test('a peer that announces itself on the network is found', async () => {
  const loopback = { host: '127.0.0.1', port: 0 };
  const announce = { transport: 'net', host: '127.0.0.1', port: 8008, publicKey };
  let found;
  const heard = new Promise((resolve) => {
    found = resolve;
  });
  const listener = await discoverOnLan({ ...loopback, found });
  const speaker = await discoverOnLan({
    ...loopback,
    announce,
    to: { ...loopback, port: listener.port },
    intervalMs: 5,
  });
  const address = await heard;
  speaker.close();
  listener.close();
  expect(address).toEqual(announce);
});
