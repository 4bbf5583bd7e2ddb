import fc from 'fast-check';
import { boxIdOf, messageIdOf, parseId } from '../box.js';
import { decodeKeys, encodeKeys, hashnameOf, isHashname } from '../identity/hashname.js';
import { decodeAttachment, decodeLinkHandshake } from '../link/handshake.js';
import { SEEDED, hex, identityOf, vectors } from '../vectors.fixture.js';
import { fromBase32, toBase32 } from './base32.js';
import { ChunkReader, toChunks } from './chunking.js';
import { MAX_CLOAK_ROUNDS, cloak, decloakInPlace } from './cloak.js';
import { decodePacket, encodePacket } from './lob.js';

const bytes = (constraints = {}) =>
  fc.uint8Array({ size: 'max', maxLength: 600, ...constraints }).map(Buffer.from);
const holds = (...args) => fc.assert(fc.property(...args), SEEDED);

it('base32 keeps any bytes, and reads any text without throwing', () => {
  holds(bytes({ minLength: 1 }), (value) => fromBase32(toBase32(value)).equals(value));
  holds(fc.string({ unit: 'binary' }), (text) => (fromBase32(text)?.length ?? 0) <= text.length);
});

it('an id is read from sixteen hex digits and from nothing else', () => {
  holds(bytes({ maxLength: 10 }), fc.string({ maxLength: 1 }), (id, tail) => {
    const text = id.toString('hex');
    expect(parseId(text)).toEqual(id.length === 8 ? id : undefined);
    expect(parseId(`${text}g${tail}`)).toBeUndefined();
  });
  holds(fc.jsonValue(), (value) => (parseId(value)?.length ?? 8) === 8);
});

describe('hashnames', () => {
  it('come from any keys as they are written in JSON', () => {
    const keys = fc.dictionary(fc.constantFrom('1a', '2a', '3a'), bytes({ minLength: 1 }), { minKeys: 1 });
    holds(
      keys,
      (all) => isHashname(hashnameOf(all)) && hashnameOf(decodeKeys(encodeKeys(all))) === hashnameOf(all),
    );
  });

  it.each(vectors.hashnames)('match the stock peer for $hashname', ({ base32Keys, hashname }) => {
    expect(hashnameOf(decodeKeys(base32Keys))).toBe(hashname);
    expect(encodeKeys(decodeKeys(base32Keys))).toEqual(base32Keys);
    expect(isHashname(hashname)).toBe(true);
  });

  it.each([{ '3a': 'not base32!' }, { '3a': '' }, { '3a': 'ı'.repeat(8) }, { '00': 'aa' }, { cs3a: 'aa' }])(
    'are not made from %j',
    (keys) => expect(() => decodeKeys(keys)).toThrow(RangeError),
  );
});

describe('packets', () => {
  it.each(vectors.lob.valid)('decode $packet', ({ packet, head, json, body }) => {
    expect(decodePacket(hex(packet))).toEqual({ head: hex(head), json: json ?? {}, body: hex(body) });
  });

  it.each(vectors.lob.rejected)('are refused for $why', ({ packet }) => {
    expect(decodePacket(hex(packet))).toBeUndefined();
  });

  it('are refused when the head is JSON but no object', () => {
    expect(decodePacket(Buffer.from('\0\x07[1,2,3]'))).toBeUndefined();
  });

  it('keep any JSON and body, however short', () => {
    const json = fc.dictionary(
      fc.string({ maxLength: 2 }),
      fc.oneof(fc.nat(20), fc.string({ unit: 'grapheme' })),
    );
    holds(json, bytes(), (head, body) => {
      const packet = decodePacket(encodePacket(head, body));
      expect([packet.json, packet.body]).toEqual([{ ...head }, body]);
    });
  });

  it('are either refused or fully accounted for, whatever their bytes', () => {
    holds(fc.nat(20), bytes({ maxLength: 30 }), (length, rest) => {
      const packet = decodePacket(Buffer.concat([Buffer.of(0, length), rest]));
      return !packet || Buffer.concat([packet.head, packet.body]).equals(rest);
    });
  });
});

describe('link handshakes', () => {
  const { keys } = identityOf('alice');

  it.each([{}, { '3a': null }, { '3a': true }, { '3a': vectors.hashnames[0].base32Intermediates['1a'] }])(
    'take the hashname from the attached key when its own entry is %j',
    (json) => {
      expect(decodeAttachment(encodePacket(json, keys['3a']), '3a').hashname).toBe(
        hashnameOf({ '3a': keys['3a'] }),
      );
    },
  );

  it('give a whole positive at and a well-formed hashname, or nothing, for any JSON', () => {
    const json = fc.dictionary(fc.constantFrom('at', 'type', '1a', '1c', '__proto__'), fc.jsonValue());
    holds(json, (head) => {
      const at = decodeLinkHandshake(encodePacket(head))?.at ?? 1;
      const remote = decodeAttachment(encodePacket(head, keys['3a']), '3a');
      return Number.isSafeInteger(at) && at > 0 && (!remote || isHashname(remote.hashname));
    });
  });
});

describe('cloaking', () => {
  it.each(vectors.cloaking.cases)('is removed from $rounds stock rounds', ({ packet, cloaked }) => {
    expect(decloakInPlace(hex(cloaked))).toEqual(hex(packet));
  });

  it('is removed up to the limit of rounds, and refused beyond it', () => {
    holds(bytes(), fc.nat(MAX_CLOAK_ROUNDS + 2), (body, rounds) => {
      const packet = encodePacket({}, body);
      let wire = Buffer.from(packet);
      for (let i = 0; i < rounds; i++) wire = cloak(wire);
      expect(decloakInPlace(wire)).toEqual(rounds <= MAX_CLOAK_ROUNDS ? packet : undefined);
    });
  });

  it('yields a plain packet or nothing from any bytes', () => {
    holds(bytes({ maxLength: 80 }), (wire) => (decloakInPlace(wire)?.readUInt8() ?? 0) === 0);
  });
});

describe('chunking', () => {
  it.each(vectors.chunking)(
    'matches the stock stream in chunks of $chunkSize',
    ({ chunkSize, packet, stream }) => {
      expect(toChunks(hex(packet), chunkSize)).toEqual(hex(stream));
    },
  );

  it('restores packets however the stream is cut, ignoring acks', () => {
    const packets = fc.array(bytes({ minLength: 1 }), { maxLength: 4 });
    holds(packets, fc.integer({ min: 2, max: 256 }), fc.integer({ min: 1, max: 700 }), (sent, size, step) => {
      const stream = Buffer.concat(sent.flatMap((packet) => [toChunks(packet, size), Buffer.of(0)]));
      const reader = new ChunkReader(600);
      const read = [];
      for (let at = 0; at < stream.length; at += step) {
        read.push(...reader.read(stream.subarray(at, at + step)));
      }
      expect(read.map((packet) => packet.toString('hex'))).toEqual(
        sent.map((packet) => packet.toString('hex')),
      );
    });
  });

  it('gives up on a packet over the limit', () => {
    expect(new ChunkReader(600).read(toChunks(Buffer.alloc(601)))).toBeUndefined();
  });
});

it('box and message ids use standard SipHash', () => {
  const { sender, recipient, message, standard } = vectors.siphash.box;
  const boxId = boxIdOf(sender, recipient);
  expect(boxId).toEqual(hex(standard.boxId));
  expect(messageIdOf(boxId, hex(message))).toEqual(hex(standard.messageId));
});
