import { promisify } from 'node:util';
import * as feeds from '@waystation/scuttlebutt';
import fc from 'fast-check';
import stock from '../../../../../../test/peers/scuttlebutt/node_modules/ssb-bendy-butt/format';
import bfe from '../../../../../../test/peers/scuttlebutt/node_modules/ssb-bfe';
import ssbKeys from '../../../../../../test/peers/scuttlebutt/node_modules/ssb-keys';
import stockKeys from '../../../../../../test/peers/scuttlebutt/node_modules/ssb-meta-feeds/keys';
import stockMessages from '../../../../../../test/peers/scuttlebutt/node_modules/ssb-meta-feeds/messages';
import stockRules from '../../../../../../test/peers/scuttlebutt/node_modules/ssb-meta-feeds/validate';
import { sign } from '../signatures';
import { bdecode, bencode } from './bencode';

const SEED = Buffer.alloc(32, 1);
const HMAC_KEY = Buffer.alloc(32, 7);
const keys = feeds.rootMetafeedKeys(SEED);
const theirKeys = stockKeys.deriveRootMetaFeedKeyFromSeed(SEED);
const main = { keys: feeds.createIdentity(SEED), format: 'classic', purpose: 'main' };
const theirMain = ssbKeys.generate('ed25519', SEED);
const first = feeds.addExistingSubfeed({ keys, timestamp: 1 }, main);
const afterFirst = { key: first.id, value: { sequence: 1 } };

function stockAccepts(bytes, previous, hmacKey = undefined) {
  let accepted = false;
  try {
    stock.validate(bytes, previous?.bytes, hmacKey, (error) => {
      accepted = !error;
    });
  } catch {
    return false;
  }
  return accepted;
}

/** What ssb-meta-feeds would publish, given the messages that its database would find. */
function stockWriter(found) {
  return stockMessages.init({ id: theirMain.id, db: { query: (_where, done) => done.answer(found) } });
}

jest.mock('../../../../../../test/peers/scuttlebutt/node_modules/ssb-db2/operators', () => ({
  ...Object.fromEntries(['where', 'author', 'and', 'or', 'type'].map((name) => [name, () => undefined])),
  toCallback: (callback) => ({ answer: (found) => callback(null, found) }),
}));

describe('Bendy Butt, beside ssb-bendy-butt', () => {
  it('writes the same bytes and ids for every kind of field, and reads them back', () => {
    // ssb-bfe lists two formats that it cannot spell.
    const ids = bfe.bfeTypes
      .filter(({ type }) => type !== 'generic')
      .flatMap(({ code, formats }) =>
        formats
          .filter(({ format }) => !['bamboo', 'box2-pobox-dh'].includes(format))
          .map((format) =>
            Buffer.concat([Buffer.of(code, format.code), Buffer.alloc(format.data_length ?? 9, 251)]),
          ),
      )
      .map((field) => bfe.decode(field));
    const leaf = fc.oneof(
      fc.constantFrom(null, true, false),
      fc.integer(),
      fc.string({ unit: 'grapheme' }).map((text) => `text ${text}!`),
      fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    );
    const fields = fc.dictionary(fc.stringMatching(/^[a-cé0-9]{1,3}$/), fc.oneof(leaf, fc.array(leaf)));
    fc.assert(
      fc.property(fields, fc.nat(), fc.constantFrom(undefined, HMAC_KEY), (nested, timestamp, hmacKey) => {
        const content = { nested, ids };
        const ours = feeds.createBendyButt({ keys, previous: first, content, timestamp, hmacKey });
        const theirs = stock.newNativeMsg({
          keys: theirKeys,
          previous: afterFirst,
          content,
          timestamp,
          hmacKey,
        });
        expect(ours.bytes.toString('hex')).toBe(theirs.toString('hex'));
        expect(feeds.decodeBendyButt(theirs)).toMatchObject({
          id: stock.getMsgId(theirs),
          author: theirKeys.id,
          content,
        });
      }),
      { seed: 1, numRuns: 40 },
    );
  });

  it('gives the same verdict whatever the author signs', () => {
    const second = feeds.createBendyButt({ keys, previous: first, content: { type: 'x' }, timestamp: 2 });
    const [payload] = bdecode(second.bytes);
    const [content, signature] = payload[4];
    const sections = [content, [], 5, bfe.encode('AAAA.box2')].flatMap((item) => [
      [item, signature],
      [item],
      [item, item],
    ]);
    const odd = [
      ...payload,
      ...sections,
      -1,
      0,
      1,
      3,
      bfe.encode(null),
      bfe.encode('AAAA.box2'),
      bfe.encode(theirMain.id),
    ];
    let accepted = 0;
    for (let at = 0; at <= payload.length; at++) {
      for (const field of odd) {
        const changed = payload.toSpliced(at, 1, field);
        const bytes = bencode([changed, Buffer.concat([Buffer.of(4, 0), sign(bencode(changed), keys)])]);
        const ours = typeof feeds.validateBendyButt(bytes, first) !== 'string';
        expect([at, field, ours]).toEqual([at, field, stockAccepts(bytes, first)]);
        if (ours) accepted++;
      }
    }
    expect(accepted).toBeGreaterThan(8);
  });

  it('refuses a message that is cut short or altered anywhere', () => {
    const { bytes } = first;
    for (let at = 0; at < bytes.length; at++) {
      for (const broken of [bytes.subarray(0, at), Buffer.from(bytes).fill(bytes[at] ^ 1, at, at + 1)]) {
        expect(feeds.MESSAGE_FAULTS).toContain(feeds.validateBendyButt(broken, undefined));
      }
    }
  });

  it('refuses a second encoding of a signed message, which would have another id', () => {
    const padded = Buffer.from(first.bytes.toString('latin1').replace('i1e', 'i01e'), 'latin1');
    expect(feeds.validateBendyButt(padded, undefined)).toBe('malformed');
  });

  it('names forks, gaps, other networks and excess', () => {
    const second = feeds.createBendyButt({ keys, previous: first, content: {} });
    expect(feeds.validateBendyButt(second.bytes, { id: second.id, sequence: 1 })).toBe('forked');
    expect(feeds.validateBendyButt(second.bytes, undefined)).toBe('out_of_order');
    expect(feeds.validateBendyButt(second.bytes, first, HMAC_KEY)).toBe('forged');
    expect(feeds.validateBendyButt(Buffer.alloc(8192, 'l'), first)).toBe('malformed');
    expect(feeds.validateBendyButt(Buffer.alloc(8193), first)).toBe('oversized');
  });

  it('decodes only what it would encode, and never throws', () => {
    fc.assert(
      fc.property(fc.stringMatching(/^[ilde0-2:-]{0,10}$/), (text) => {
        const value = bdecode(Buffer.from(text));
        return value === undefined || bencode(value).toString() === text;
      }),
      { seed: 2, numRuns: 2000 },
    );
  });
});

describe('metafeeds, beside ssb-meta-feeds', () => {
  it('add an existing feed with the same bytes', () => {
    const draft = stockWriter([]).optsForAddExisting(theirKeys, 'main', theirMain);
    expect(first.bytes).toEqual(stock.newNativeMsg({ ...draft, timestamp: 1 }));
    expect(feeds.subfeedChange(first)).toEqual({ change: 'add', subfeed: theirMain.id, purpose: 'main' });
  });

  it.each(['classic', 'bendybutt-v1'])('derive a %s subfeed that the other side can recover', (format) => {
    const ours = feeds.addDerivedSubfeed(
      { keys, hmacKey: HMAC_KEY },
      { seed: SEED, format, purpose: 'chess' },
    );
    const value = stock.fromNativeMsg(ours.message.bytes);
    expect(stockRules.isValid({ value }, HMAC_KEY)).toBe(true);
    const recovered = stockKeys.deriveFeedKeyFromSeed(SEED, value.content.nonce.toString('base64'), format);
    expect(recovered.id).toBe(feeds.feedId(ours.keys.publicKey, format));

    const draft = stockWriter([]).optsForAddDerived(theirKeys, 'chess', SEED, format);
    const theirs = feeds.validateBendyButt(stock.newNativeMsg({ ...draft, timestamp: 1 }), undefined);
    const subfeed = feeds.feedId(feeds.subfeedKeys(SEED, theirs.content.nonce).publicKey, format);
    expect(feeds.subfeedChange(theirs)).toEqual({ change: 'add', subfeed, purpose: 'chess' });
  });

  it('tombstone with the same bytes', async () => {
    const writer = stockWriter([{ key: first.id, value: first }]);
    const draft = await promisify(writer.optsForTombstone)(theirKeys, theirMain, 'lost');
    const ours = feeds.tombstoneSubfeed(
      { keys, previous: first, timestamp: 2 },
      { ...main, addedBy: first.id, reason: 'lost' },
    );
    expect(ours.bytes).toEqual(stock.newNativeMsg({ ...draft, previous: afterFirst, timestamp: 2 }));
    expect(feeds.subfeedChange(ours)).toMatchObject({ change: 'tombstone', subfeed: theirMain.id });
  });

  it('announce with the same text, which holds only for its author and its signature', async () => {
    const { content } = await promisify(stockWriter([]).optsForAnnounce)(theirKeys, theirMain);
    expect(JSON.stringify(feeds.announceMetafeed(keys, theirMain.id))).toBe(JSON.stringify(content));
    const announced = (keys, content) =>
      feeds.announcedMetafeed(feeds.createClassic({ keys, content }).value);
    expect(announced(main.keys, content)).toBe(theirKeys.id);
    expect(announced(keys, content)).toBeUndefined();
    expect(announced(main.keys, { ...content, tangles: {} })).toBeUndefined();
  });

  it('ignore a claim that the subfeed did not sign, or signed for another metafeed', () => {
    const { content } = first;
    expect(feeds.subfeedChange(feeds.createBendyButt({ keys, content }))).toBeUndefined();
    const copied = feeds.createBendyButt({
      keys: feeds.createIdentity(HMAC_KEY),
      contentKeys: main.keys,
      content,
    });
    expect(feeds.subfeedChange(copied)).toBeUndefined();
  });
});
