import { randomBytes } from 'node:crypto';
import {
  boxContent,
  classicId,
  createClassic,
  createIdentity,
  feedId,
  feedKey,
  unboxContent,
  validateClassic,
} from '@waystation/scuttlebutt';
import fc from 'fast-check';
import ssbKeys from '../../../../../test/peers/scuttlebutt/node_modules/ssb-keys';
import stock from '../../../../../test/peers/scuttlebutt/node_modules/ssb-validate';

function identity(byte) {
  const seed = Buffer.alloc(32, byte);
  return { ours: createIdentity(seed), theirs: ssbKeys.generate('ed25519', seed) };
}

const alice = identity(1);
const bob = identity(2);
const HMAC_KEY = Buffer.alloc(32, 7);
const first = createClassic({ keys: alice.ours, content: { type: 'post' }, timestamp: 1 });
const overWire = (value) => JSON.parse(JSON.stringify(value));
const anyText = fc.oneof(fc.string({ unit: 'binary' }), fc.constantFrom('\ud800', '\u2028', '"\\\n', 'é'));

function signed(previous, changes = {}, hmacKey = undefined) {
  const fields = {
    previous: previous?.id ?? null,
    sequence: (previous?.sequence ?? 0) + 1,
    author: alice.theirs.id,
    timestamp: 2,
    hash: 'sha256',
    content: { type: 'post' },
    ...changes,
  };
  return overWire(ssbKeys.signObj(alice.theirs, hmacKey, fields));
}

/** Fails unless both validators give one verdict, and one id. Returns whether they accept. */
function agreed(value, previous, hmacKey = undefined) {
  let theirs;
  try {
    theirs = stock.checkInvalid(previous, hmacKey, value) ? undefined : stock.id(value);
  } catch {
    theirs = undefined;
  }
  const ours = validateClassic(value, previous, hmacKey);
  expect(typeof ours === 'string' ? undefined : ours.id).toBe(theirs);
  return theirs !== undefined;
}

describe('classic messages, beside ssb-validate', () => {
  it('are created with the same bytes and ids, with or without an HMAC key', () => {
    const content = fc.record({
      type: fc.constant('post'),
      text: anyText,
      more: fc.jsonValue({ maxDepth: 2 }),
    });
    const timestamp = fc.double({ noNaN: true, noDefaultInfinity: true });
    fc.assert(
      fc.property(content, timestamp, fc.constantFrom(undefined, HMAC_KEY), (content, timestamp, hmacKey) => {
        const ours = createClassic({ keys: alice.ours, previous: first, content, timestamp, hmacKey });
        const theirs = stock.create({ ...first, queue: [] }, alice.theirs, hmacKey, content, timestamp);
        expect(JSON.stringify(ours.value)).toBe(JSON.stringify(theirs));
        expect([ours.id, classicId(theirs)]).toEqual([stock.id(theirs), stock.id(theirs)]);
      }),
      { seed: 1 },
    );
  });

  it('get the same verdict whatever the author puts in a field', () => {
    const { id } = alice.theirs;
    const box = fc
      .tuple(
        fc.oneof(fc.base64String({ maxLength: 8 }), fc.stringMatching(/^[AQb=+]{0,8}$/)),
        fc.constantFrom('.box', '.box2', '.boxes é', '.box\n', '.box\u2028', '.bo', ''),
      )
      .map((parts) => parts.join(''));
    const type = fc.oneof(fc.jsonValue(), ...[2, 3, 52, 53].map((length) => fc.constant('t'.repeat(length))));
    const odd = {
      previous: fc.constantFrom(null, first.id, [first.id], [[first.id]], [first.id, ''], [null], [], 0, ''),
      sequence: fc.constantFrom(0, 1, 2, 3, -1, 1.5, '1', '2', [2], true, 2 ** 32 + 2),
      author: fc.constantFrom(bob.theirs.id, [id], id.slice(1), `${id}\n`, id.replace('ed25519', 'sha256')),
      timestamp: fc.constantFrom(-1, 0.5, '1', null, {}),
      hash: fc.constantFrom('sha256', 'sha512', ['sha256']),
      content: fc.oneof(box, fc.record({ type })),
      extra: fc.constant(1),
    };
    const change = fc.oneof(
      ...Object.entries(odd).map(([name, values]) =>
        fc.record({ [name]: fc.oneof({ arbitrary: values, weight: 3 }, fc.jsonValue({ maxDepth: 2 })) }),
      ),
    );
    let accepted = 0;
    fc.assert(
      fc.property(fc.constantFrom(undefined, first), change, (previous, changes) => {
        if (agreed(signed(previous, changes), previous)) accepted++;
      }),
      { seed: 2, numRuns: 2000 },
    );
    expect(accepted).toBeGreaterThan(200);
    expect(accepted).toBeLessThan(1800);
  });

  it('may swap author and sequence, and no other fields', () => {
    const fields = Object.entries(signed(first)).slice(0, -1);
    const accepted = [];
    for (let a = 0; a < fields.length; a++) {
      for (let b = 0; b < a; b++) {
        const swapped = Object.fromEntries(fields.with(a, fields[b]).with(b, fields[a]));
        if (agreed(ssbKeys.signObj(alice.theirs, swapped), first)) accepted.push([a, b]);
      }
    }
    expect(accepted).toEqual([[2, 1]]);
  });

  it('get the same verdict on every other spelling of a signature', () => {
    const value = signed(first);
    const bytes = ssbKeys.signObj(alice.theirs, { ...value, signature: undefined }).signature.split('.')[0];
    const longer = (extra) =>
      Buffer.concat([Buffer.from(bytes, 'base64'), Buffer.alloc(extra, 9)]).toString('base64');
    const digits = [bytes, longer(1), longer(2), longer(3), bytes.slice(0, -2), `${bytes.slice(0, -3)}B==`];
    const verdicts = digits.flatMap((text) =>
      ['.sig.ed25519', '.sigXed25519', '.sig.sha256', '.sig.ed25519\n', ''].map((suffix) =>
        agreed({ ...value, signature: text + suffix }, first),
      ),
    );
    expect(verdicts.filter(Boolean)).toHaveLength(3);
  });

  it.each(['a', '世'])('end at 8192 UTF-16 units of %s', (letter) => {
    const sized = (length) => signed(first, { content: { type: 'post', text: letter.repeat(length) } });
    const room = 8192 - JSON.stringify(sized(0), null, 2).length;
    expect([agreed(sized(room), first), agreed(sized(room + 1), first)]).toEqual([true, false]);
  });

  it('end at the same depth of nesting, and refuse any depth beyond it', () => {
    const nested = (depth) => ({ type: 'post', deep: JSON.parse('['.repeat(depth) + ']'.repeat(depth)) });
    const verdicts = [50, 58, 59, 60, 61, 62, 70].map((depth) =>
      agreed(signed(first, { content: nested(depth) }), first),
    );
    expect(new Set(verdicts).size).toBe(2);
    expect(validateClassic({ ...signed(first), content: nested(100_000) }, first)).toBe('oversized');
  });

  it('are valid only under the HMAC key that they were signed with', () => {
    const keys = [undefined, HMAC_KEY, Buffer.alloc(32)];
    for (const signing of keys) {
      for (const checking of keys) {
        expect(agreed(signed(first, {}, signing), first, checking)).toBe(signing === checking);
      }
    }
  });

  it('are refused by name, and called forked only if their author signed them', () => {
    const fork = signed(first, { previous: classicId(signed(undefined)) });
    expect(validateClassic(fork, first)).toBe('forked');
    expect(validateClassic({ ...fork, timestamp: 3 }, first)).toBe('forged');
    expect(validateClassic(signed(first), undefined)).toBe('out_of_order');
    for (const value of [null, 1, 'text', [], {}]) expect(validateClassic(value, first)).toBe('malformed');
    expect(() => createClassic({ keys: alice.ours, content: { type: 'x' } })).toThrow(/malformed/);
  });
});

describe('feed ids', () => {
  it.each(['classic', 'bendybutt-v1'])('in the %s format are spelled as ssb-keys spells them', (format) => {
    fc.assert(
      fc.property(fc.uint8Array({ minLength: 32, maxLength: 32 }), (seed) => {
        const { publicKey } = createIdentity(Buffer.from(seed));
        const { id } = ssbKeys.generate('ed25519', Buffer.from(seed), format);
        expect(feedId(publicKey, format)).toBe(id);
        expect(feedKey(id)).toEqual(publicKey);
      }),
      { seed: 3 },
    );
  });
});

describe('private boxes, beside ssb-keys', () => {
  const content = { type: 'post', text: 'привет 🦀' };
  const readers = [1, 2, 3, 4, 5, 6, 7].map(identity);
  const ids = readers.map(({ theirs }) => theirs.id);

  it('open for each of seven recipients, whoever sealed them, and for nobody else', () => {
    for (const boxed of [boxContent(content, ids), ssbKeys.box(content, ids)]) {
      for (const { ours, theirs } of readers) {
        expect(unboxContent(boxed, ours)).toEqual(content);
        expect(ssbKeys.unbox(boxed, theirs)).toEqual(content);
      }
      expect(unboxContent(boxed, identity(8).ours)).toBeUndefined();
    }
  });

  it('stay shut when cut short or altered anywhere', () => {
    const box = Buffer.from(boxContent(content, [ids[0]]).slice(0, -4), 'base64');
    for (let at = 0; at < box.length; at++) {
      for (const broken of [box.subarray(0, at), Buffer.from(box).fill(box[at] ^ 1, at, at + 1)]) {
        expect(unboxContent(`${broken.toString('base64')}.box`, alice.ours)).toBeUndefined();
      }
    }
  });

  it('refuse no recipient, an eighth, and one that is not a usable key', () => {
    for (const recipients of [
      [],
      [...ids, ids[0]],
      [randomBytes(8).toString('hex')],
      [feedId(Buffer.alloc(32))],
    ]) {
      expect(() => boxContent(content, recipients)).toThrow(RangeError);
    }
  });
});
