import { createHash } from 'node:crypto';
import { isProofOfWork } from '@waystation/zax/portable';
import fc from 'fast-check';
import { bytesOf, textOf } from './keys/box.js';
import { parseKey } from './keys/keys.js';
import { solve } from './relay/login.js';
import { normalizeUrl, place } from './relay/placement.js';

const check = (arbitrary, predicate) => fc.assert(fc.property(arbitrary, predicate), { seed: 1 });

test('text is encoded as Node encodes it, lone surrogates too', () =>
  check(fc.string({ unit: 'binary' }), (start) => {
    const text = `${start}%41\ud800`;
    expect([...bytesOf(text)]).toEqual([...Buffer.from(text)]);
    expect(textOf(bytesOf(text))).toBe(Buffer.from(text).toString());
  }));

test('a key may be pasted with spaces and line breaks, or as base64url', () =>
  check(fc.uint8Array({ minLength: 32, maxLength: 32 }), (bytes) => {
    const [key, url] = ['base64', 'base64url'].map((form) => Buffer.from(bytes).toString(form));
    expect([parseKey(` ${key.replace(/.{9}/g, '$&\r\n')} `), parseKey(url)]).toEqual([key, key]);
  }));

test.each([
  ['abc', 'this has 3'],
  ['ab!', 'Character 3'],
  ['B'.repeat(43), 'last character'],
])('the wrong key %s says why', (text, why) => expect(() => parseKey(text)).toThrow(why));

test('mailboxes are placed by the rule in the guide', () => {
  const urls = ['HTTPS://A.example:443/', 'http://b.example:80', 'http://c.example:8080/Zax/'].map(
    normalizeUrl,
  );
  expect(urls).toEqual(['https://a.example', 'http://b.example', 'http://c.example:8080/Zax']);
  check(fc.base64String(), (hpk) => {
    const rank = (url) => createHash('sha256').update(`["${hpk}","${url}"]`).digest();
    const relays = urls.map((url) => ({ url }));
    expect(place(hpk, relays, 2)).toEqual(
      relays.toSorted((a, b) => rank(a.url).compare(rank(b.url))).slice(0, 2),
    );
  });
});

test('proof of work lets timers run, so that even an endless one can be aborted', async () => {
  const tokens = { clientToken: new Uint8Array(32), relayToken: new Uint8Array(32) };
  const easy = { ...tokens, difficulty: 9 };
  const controller = new AbortController();
  expect(isProofOfWork(easy, await solve(easy, controller.signal))).toBe(true);
  setTimeout(() => controller.abort(), 20);
  await expect(solve({ ...tokens, difficulty: 200 }, controller.signal)).rejects.toMatchObject({
    code: 'aborted',
  });
});
