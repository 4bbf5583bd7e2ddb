import { createECDH, generateKeyPairSync } from 'node:crypto';
import { decodePacket, encodePacket } from '@waystation/telehash';
import fc from 'fast-check';
import { hex, vectorKey, vectorOpener, vectors } from '../peers.fixture.js';
import { formatSeedsFile, parseSeedsFile, seedEntry } from '../seeds-file.js';
import { derOf, generateV2Key, hashnameOf, readKeyPair, readPublicKey } from './keys.js';
import { lineKeys, unsealLine } from './line-cipher.js';
import { rsaOpener } from './open.js';
import { readPaths, readSee, seekPrefix } from './paths.js';

const seeded = { seed: 2014, numRuns: 200 };
const weak = generateKeyPairSync('rsa', { modulusLength: 1024 });
const a = vectorOpener('a');
const seed = vectorOpener('seed');

describe('open', () => {
  it.each([
    ['a', seed],
    ['seed', a],
  ])('reads the one that thjs sent as %s', (name, recipient) => {
    const { open, hashname, at, lineId, ecPublic } = vectors[name];
    expect(recipient.read(decodePacket(hex(open)))).toMatchObject({
      hashname,
      at,
      lineId,
      ecKey: hex(ecPublic),
    });
  });

  it('is refused by anyone but its recipient', () => {
    expect(a.read(decodePacket(hex(vectors.a.open)))).toBeUndefined();
  });

  it('is refused with any bit of its body changed', () => {
    const { json, body } = decodePacket(hex(vectors.a.open));
    const property = fc.property(fc.nat(body.length * 8 - 1), (bit) => {
      const changed = Buffer.from(body);
      changed[bit >> 3] ^= 1 << (bit & 7);
      expect(seed.read(decodePacket(encodePacket(json, changed)))).toBeUndefined();
    });
    fc.assert(property, { ...seeded, numRuns: 50 });
  });

  it('is neither sent to nor taken from a key under 2,048 bits', () => {
    const der = derOf(weak.publicKey);
    const sender = rsaOpener({ der, hashname: hashnameOf(der), privateKey: weak.privateKey });
    expect(seed.read(decodePacket(sender.offer(seed.der, 1).wire))).toBeUndefined();
    expect(seed.offer(der, 1)).toBeUndefined();
  });

  it('keeps the leading zero of a secret, and refuses a point off the curve', () => {
    const ecdh = createECDH('prime256v1');
    ecdh.setPrivateKey(hex(vectors.a.ecPrivate));
    const { remoteEcPublic, encryptKeyPerSpec } = vectors.leadingZeroSecret;
    const keys = lineKeys(ecdh.computeSecret(hex(remoteEcPublic)), vectors.a.lineId, vectors.seed.lineId);
    expect(keys.encrypt).toEqual(hex(encryptKeyPerSpec));
    expect(a.offer(seed.der, 1).secretWith(Buffer.alloc(65, 4))).toBeUndefined();
  });
});

it('decrypts every line packet that thjs sent', () => {
  expect(vectors.linePackets).toHaveLength(14);
  for (const { from, wire, json } of vectors.linePackets) {
    const to = from === 'a' ? 'seed' : 'a';
    const keys = lineKeys(hex(vectors.ecdhSecret), vectors[to].lineId, vectors[from].lineId);
    expect(unsealLine(keys, decodePacket(hex(wire))).json).toEqual(json);
  }
});

it('seeks with the prefixes that thjs uses', () => {
  const { recipient, cases } = vectors.seekPrefixes;
  expect(cases.map(({ target }) => seekPrefix(target, recipient))).toEqual(cases.map(({ seek }) => seek));
});

describe('keys', () => {
  it('makes a key that it accepts, and explains one that it does not', () => {
    expect(readKeyPair(generateV2Key()).der).toHaveLength(294);
    expect(() => readKeyPair(weak.privateKey.export({ type: 'pkcs8', format: 'pem' }).toString())).toThrow(
      '2048',
    );
    expect(() => readKeyPair('text')).toThrow('PEM');
  });

  it('gives one key one hashname, by refusing trailing bytes', () => {
    expect(readPublicKey(Buffer.concat([a.der, Buffer.alloc(1)]))).toBeUndefined();
  });
});

describe('the seeds file', () => {
  const entry = vectors.seedsFileEntry;

  it('reads the stock form, with a byte order mark and extra keys, and prints its own', () => {
    expect(parseSeedsFile(`\uFEFF${JSON.stringify([{ ...entry, bridge: true }])}`)).toEqual([entry]);
    const own = [seedEntry(readKeyPair(vectorKey('seed')).der, entry.ip, entry.port)];
    expect(parseSeedsFile(formatSeedsFile(own))).toEqual(own);
    expect(own[0].hashname).toBe(entry.hashname);
  });

  it.each([
    ['ip', 'example.org'],
    ['port', 0],
    ['hashname', a.hashname],
    ['pubkey', weak.publicKey.export({ type: 'spki', format: 'pem' })],
  ])('names the entry with a bad %s', (key, value) => {
    expect(() => parseSeedsFile(JSON.stringify([entry, { ...entry, [key]: value }]))).toThrow(
      `seed 2: "${key}"`,
    );
  });

  it('answers any other JSON with an error of its own', () => {
    const property = fc.property(fc.array(fc.jsonValue(), { minLength: 1 }), (entries) => {
      expect(() => parseSeedsFile(JSON.stringify(entries))).toThrow(/^seed 1/);
    });
    fc.assert(property, seeded);
  });
});

it('takes at most four addresses from any paths, and only hashnames from any see', () => {
  const path = fc.record({
    type: fc.constantFrom('ipv4', 'ipv6', 'relay'),
    ip: fc.oneof(fc.ipV4(), fc.ipV6(), fc.string()),
    port: fc.integer({ min: -1, max: 70_000 }),
  });
  const list = fc.oneof(
    fc.jsonValue(),
    fc.array(fc.oneof(path, fc.jsonValue(), fc.constant(`${a.hashname},x,y`))),
  );
  const property = fc.property(list, (value) => {
    expect(readPaths(value).addresses.length).toBeLessThanOrEqual(4);
    for (const { id, hint } of readSee(value, 8)) expect([id, hint()]).toEqual([a.hashname, undefined]);
  });
  fc.assert(property, seeded);
});
