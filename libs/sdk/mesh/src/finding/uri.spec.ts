import { encodeKeys } from '@waystation/telehash';
import fc from 'fast-check';
import { SEEDED, hex, identityOf, vectors } from '../../../../protocol/telehash/src/vectors.fixture.js';
import { isFragmentOf, makeFragment, parseFragment } from './fragment.js';
import { readLinkJson, readPath } from './link-description.js';
import { resolveUri } from './resolve.js';
import { makeUri, parseUri } from './uri.js';

const { cases, fragment: stock } = vectors.uris;
const { keys } = identityOf(Object.keys(vectors.identities)[0]);
const bytes = fc.uint8Array({ minLength: 1, maxLength: 300 }).map((array) => Buffer.from(array));

describe('link URIs', () => {
  test.each(cases)(
    'give the keys, hashname and dialable paths that the stock parser gives (%#)',
    async (vector) => {
      const link = await resolveUri(vector.uri);
      expect(encodeKeys(link.keys)).toEqual(vector.base32Keys);
      expect(link.hashname).toBe(vector.hashname);
      expect(link.paths).toEqual(vector.decodedPaths.filter((path) => path.ip ?? path.url));
    },
  );

  test('are written as the stock peer writes them', () => {
    expect(makeUri('link://127.0.0.1:4000', { keys: parseUri(cases[0].uri).keys })).toBe(cases[0].uri);
  });

  test('keep any keys and paths, and the parameters of the app', () => {
    const path = fc.record({
      type: fc.constantFrom('udp6', 'tcp6'),
      ip: fc.ipV6().filter((ip) => !ip.includes('.')),
      port: fc.integer({ min: 1, max: 65535 }),
    });
    fc.assert(
      fc.property(bytes, fc.array(path, { maxLength: 5 }), (key, paths) => {
        const uri = makeUri('chat://relay.test/room?id=7&cs1a=aa', { keys: { '2b': key }, paths });
        expect(parseUri(uri)).toEqual({
          base: uri,
          host: 'relay.test',
          port: 42424,
          keys: { '2b': key },
          paths,
        });
        expect(uri).toContain('/room?id=7&');
      }),
      SEEDED,
    );
  });

  test("keep an IPv6 host, and a port that is the scheme's default", () => {
    expect(parseUri('https://[::1]:443/').paths[0]).toEqual({ type: 'udp6', ip: '::1', port: 443 });
    expect(parseUri('https://[::1]/').port).toBe(42424);
  });

  test.each([
    ['relay.test', /scheme and a host/],
    ['link://relay.test:0/', /port 0/],
    ['link://relay.test/?cs3a=1', /3a key is not base32/],
    [`link://relay.test/${'a'.repeat(9000)}`, /limit is 8192/],
  ])('are refused with the reason when they are bad (%#)', (uri, reason) => {
    expect(() => parseUri(uri)).toThrow(reason);
  });

  test('fail only with a RangeError, as does link JSON', () => {
    const piece = fc.oneof(
      fc.string(),
      fc.constantFrom('/', '?', '&paths=', '&cs1a=', '#', '.', ':', '[', 'pn6q'),
    );
    const failureOf = (parse) => {
      try {
        return parse() && 'none';
      } catch (error) {
        return error.name;
      }
    };
    fc.assert(
      fc.property(fc.array(piece), fc.jsonValue(), (pieces, json) => {
        expect(failureOf(() => parseUri(`link://a${pieces.join('')}`))).toMatch(/none|RangeError/);
        expect(failureOf(() => readLinkJson({ keys: json }))).toMatch(/none|RangeError/);
        expect(readLinkJson({ keys: encodeKeys(keys), paths: [json] }).paths).toEqual([]);
      }),
      SEEDED,
    );
  });

  test.each([
    { type: 'udp4', ip: '::1', port: 1 },
    { type: 'udp4', ip: 'relay.test', port: 1 },
    { type: 'tcp4', ip: '127.0.0.1', port: 65536 },
    { type: 'ws', url: 'ws+unix:///socket' },
  ])('leave out the path %j', (path) => {
    expect(readPath(path)).toBeUndefined();
  });
});

describe('fragments', () => {
  test('match the stock peer', () => {
    const { fragment, base } = parseUri(stock.uri);
    expect(fragment).toEqual({ data: hex(stock.custom), digest: hex(stock.digest) });
    expect(makeUri(base, { fragment: makeFragment(stock.peer, { data: hex(stock.custom) }) })).toBe(
      stock.uri,
    );
  });

  test('verify in both forms, for their maker alone', () => {
    fc.assert(
      fc.property(bytes, fc.constantFrom('dotted', 'stock'), (data, form) => {
        const fragment = parseFragment(makeFragment(stock.peer, { data, form }));
        expect(fragment && isFragmentOf(stock.peer, fragment)).toBe(true);
        expect(fragment && isFragmentOf(cases[0].hashname, fragment)).toBe(false);
      }),
      SEEDED,
    );
  });

  test('that are only a digest verify once the data is revealed', () => {
    const data = hex(stock.custom);
    const fragment = parseFragment(makeFragment(stock.peer, { data, form: 'dotted' }).split('.')[0] ?? '');
    expect(fragment && isFragmentOf(stock.peer, fragment)).toBe(false);
    expect(fragment && isFragmentOf(stock.peer, fragment, data)).toBe(true);
  });
});
