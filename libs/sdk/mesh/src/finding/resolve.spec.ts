import { createSocket } from 'node:dgram';
import { Resolver } from 'node:dns/promises';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { encodeKeys, hashnameOf, toBase32 } from '@waystation/telehash';
import fc from 'fast-check';
import { SEEDED } from '../../../../protocol/telehash/src/vectors.fixture.js';
import { encodeAnnouncement, readAnnouncement } from './announcement.js';
import { keysOfTxt } from './dns.js';
import { resolveUri } from './resolve.js';

const keys = { '2a': Buffer.alloc(294, 2), '3a': Buffer.alloc(32, 3) };
const texts = encodeKeys(keys);
const hashname = hashnameOf(keys);
const otherHashname = hashnameOf({ '3a': keys['3a'] });
const paths = [{ type: 'udp4', ip: '127.0.0.1', port: 7 }];
const A = 1;
const TXT = 16;
const SRV = 33;

let pages, zone, requests, options;

const web = createServer((request, response) => {
  requests.push(request.url);
  const page = pages[request.url?.split('?')[0] ?? ''];
  if (typeof page === 'function') page(response);
  else response.writeHead(page ? 200 : 404).end(JSON.stringify(page));
});

const counted = (text) => Buffer.concat([Buffer.of(text.length), Buffer.from(text)]);
const srv = (priority, name) =>
  Buffer.concat([Buffer.of(0, priority, 0, 5, 0, 9), ...`${name}.`.split('.').map(counted)]);

const dns = createSocket('udp4', (query, from) => {
  const labels: string[] = [];
  let at = 12;
  for (; query[at]; at += query.readUInt8(at) + 1) {
    labels.push(query.toString('latin1', at + 1, at + 1 + query.readUInt8(at)));
  }
  const type = query.readUInt16BE(at + 1);
  const records = zone[labels.join('.').toLowerCase()]?.[type] ?? [];
  const head = Buffer.of(0x81, 0x80, 0, 1, 0, records.length, 0, 0, 0, 0);
  const answers = records.flatMap((data) => [
    Buffer.of(0xc0, 12, 0, type, 0, 1, 0, 0, 0, 0, 0, data.length),
    data,
  ]);
  dns.send([query.subarray(0, 2), head, query.subarray(12, at + 5), ...answers], from.port, from.address);
});

beforeAll(() =>
  Promise.all([once(web.listen(0, '127.0.0.1'), 'listening'), once(dns.bind(0, '127.0.0.1'), 'listening')]),
);

beforeEach(() => {
  pages = {};
  zone = {};
  requests = [];
  const resolver = new Resolver();
  resolver.setServers([`127.0.0.1:${dns.address().port}`]);
  options = { resolver, originOf: () => `http://127.0.0.1:${(web.address() as { port: number }).port}` };
});

afterAll(() => {
  web.close().closeAllConnections();
  dns.close();
});

const finger = (href) => {
  pages['/.well-known/webfinger'] = {
    links: [null, { rel: 'other', href: '/x' }, { rel: 'http://telehash.org/link', href }],
  };
};

describe('resolving a URI', () => {
  test('with keys looks up only the address of its host', async () => {
    zone['relay.test'] = { [A]: [Buffer.of(127, 0, 0, 2)] };
    const link = await resolveUri(`link://relay.test/?cs3a=${texts['3a']}`, options);
    expect(link.paths).toContainEqual({ type: 'tcp4', ip: '127.0.0.2', port: 42424 });
    expect(requests).toEqual([]);
    await expect(resolveUri(`link://gone.test/?cs3a=${texts['3a']}`, options)).rejects.toThrow('No address');
  });

  test('follows WebFinger and a redirect, and keeps the fragment from the server', async () => {
    finger('/moved');
    pages['/moved'] = (response) => response.writeHead(302, { location: '/link.json' }).end();
    pages['/link.json'] = { keys: texts, paths };
    expect(await resolveUri('link://relay.test/~ann#secret', options)).toMatchObject({ hashname, paths });
    expect(new URLSearchParams(requests[0].split('?')[1]).get('resource')).toBe('link://relay.test/~ann');
  });

  test('falls back to DNS, and passes over a target whose keys are not its own', async () => {
    const long = texts['2a'] ?? '';
    const records = {
      [A]: [Buffer.of(127, 0, 0, 3)],
      [TXT]: [`2a2=${long.slice(250)}`, 'v=spf1', `3a=${texts['3a']}`, `2a=${long.slice(0, 250)}`].map(
        counted,
      ),
    };
    zone[`${hashname}.relay.test`] = records;
    zone[`${otherHashname}.relay.test`] = { ...records, [A]: [Buffer.of(127, 0, 0, 4)] };
    zone['_link._udp.relay.test'] = {
      [SRV]: [srv(2, `${hashname}.relay.test`), srv(1, `${otherHashname}.relay.test`)],
    };
    const link = await resolveUri('link://relay.test/', options);
    expect(link.hashname).toBe(hashname);
    expect(link.paths[0]).toEqual({ type: 'udp4', ip: '127.0.0.3', port: 9 });
  });

  test('falls back to the first hashname among the OpenID keys, whose kid must match', async () => {
    const jwk = { kty: 'hashname', use: 'link', kid: hashname, cs2a: texts['2a'], cs3a: texts['3a'], paths };
    pages['/.well-known/openid-configuration'] = { jwks_uri: '/jwks' };
    pages['/jwks'] = { keys: [{ kty: 'RSA' }, jwk, { ...jwk, kid: otherHashname }] };
    expect(await resolveUri('link://relay.test/', options)).toMatchObject({ hashname, paths });
    pages['/jwks'].keys.reverse();
    await expect(resolveUri('link://relay.test/', options)).rejects.toThrow(
      /404.*dns:.*openid: The keys do not belong/,
    );
  });

  test.each([
    ['too long', (response) => response.end(' '.repeat(70_000)), 'over 65536 bytes'],
    ['not JSON', (response) => response.end('<html>'), 'not a JSON object'],
    ['a loop', (response) => response.writeHead(302, { location: '/link.json' }).end(), 'over 3 redirects'],
    [
      'a step down to plain HTTP',
      (response) =>
        response
          .writeHead(302, { location: `${options.originOf().replace('127.0.0.1', 'localhost')}/x` })
          .end(),
      'not HTTPS',
    ],
  ])('refuses a reply that is %s', async (_, page, reason) => {
    finger('/link.json');
    pages['/link.json'] = page;
    await expect(resolveUri('link://relay.test/', options)).rejects.toThrow(reason);
  });

  test('gives up on a silent server, and stops when aborted', async () => {
    pages['/.well-known/webfinger'] = () => undefined;
    await expect(resolveUri('link://relay.test/', { ...options, timeoutMs: 50 })).rejects.toThrow(
      'webfinger: There was no answer',
    );
    const controller = new AbortController();
    pages['/.well-known/webfinger'] = () => controller.abort(new Error('Enough.'));
    await expect(resolveUri('link://relay.test/', { ...options, signal: controller.signal })).rejects.toThrow(
      /^Enough/,
    );
  });
});

test('a key is put together from TXT records in any order', () => {
  const key = fc.uint8Array({ minLength: 1, maxLength: 600, size: 'max' });
  const records = key.chain((bytes) => {
    const parts = (toBase32(bytes).match(/.{1,60}/g) ?? []).map((part, i) => `2b${i ? i + 1 : ''}=${part}`);
    return fc.tuple(fc.constant(bytes), fc.shuffledSubarray(parts, { minLength: parts.length }));
  });
  fc.assert(
    fc.property(records, ([bytes, parts]) => keysOfTxt(parts)['2b']?.equals(bytes)),
    SEEDED,
  );
});

test("a LAN announcement gives its sender's keys, and a damaged one does not throw", () => {
  const from = { address: '127.0.0.1', port: 7 };
  expect(readAnnouncement(encodeAnnouncement(keys), from)).toEqual({ hashname, keys, paths });
  fc.assert(
    fc.property(fc.nat(encodeAnnouncement(keys).length - 1), fc.nat(255), (at, byte) => {
      const found = readAnnouncement(encodeAnnouncement(keys).fill(byte, at, at + 1), from);
      return !found || found.hashname === hashnameOf(found.keys);
    }),
    SEEDED,
  );
});
