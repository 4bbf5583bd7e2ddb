import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { decodePacket, encodePacket } from '@waystation/telehash';
import fc from 'fast-check';
import { eventually } from '../../../../../test/support/wait';
import { pair } from '../../../../protocol/telehash/src/channels/pair.fixture.js';
import { SEEDED } from '../../../../protocol/telehash/src/vectors.fixture.js';
import { ChannelStream } from '../stream/channel-stream.js';
import { serveThtp, thtpFetch } from './thtp.js';

const serving = (handler, options) => pair((channels, open) => serveThtp(channels, open, handler, options));

it('a request and its response carry long headers, cookies and streamed bodies', async () => {
  const { a, b } = serving(({ method, url, headers, body }) => {
    const echoed = [
      ['seen', `${method} ${url}`],
      ['long', headers.get('long')],
      ['set-cookie', 'a=1'],
      ['set-cookie', 'b=2'],
    ];
    return new Response(body, { status: 201, statusText: 'Made', headers: echoed });
  });
  const body = randomBytes(1_000_000);
  const long = 'x'.repeat(5000);
  const response = await thtpFetch(a, '/echo?q=1', { method: 'PUT', headers: { long }, body });
  expect([response.status, response.statusText, response.headers.getSetCookie()]).toEqual([
    201,
    'Made',
    ['a=1', 'b=2'],
  ]);
  expect(Object.fromEntries(response.headers)).toMatchObject({
    long,
    seen: 'PUT http://telehash.invalid/echo?q=1',
  });
  expect(body.equals(Buffer.from(await response.arrayBuffer()))).toBe(true);
  await eventually(() => a.size + b.size === 0);
});

it.each([
  ['POST', 200, 'ok', 'ok'],
  ['POST', 204, null, ''],
  ['HEAD', 200, 'ok', ''],
])('a %s answered with %d ends cleanly though its body is not read', async (method, status, sent, got) => {
  const { a, b } = serving(() => new Response(sent, { status }));
  const response = await thtpFetch(a, '/', {
    method,
    body: method === 'POST' ? Buffer.alloc(900_000) : null,
  });
  expect([response.status, await response.text()]).toEqual([status, got]);
  await eventually(() => a.size + b.size === 0);
});

it("a handler's error stays on its side", async () => {
  const onError = jest.fn();
  const error = new Error('secret');
  const response = await thtpFetch(serving(() => Promise.reject(error), { onError }).a, '/');
  expect([response.status, await response.text(), onError.mock.calls]).toEqual([500, '', [[error]]]);
});

it('an abort rejects the fetch and reaches the handler', async () => {
  const abort = new AbortController();
  let told;
  const { a } = serving(async (request) => {
    abort.abort();
    await once(request.signal, 'abort');
    told = request.signal.aborted;
    return new Response('late');
  });
  await expect(thtpFetch(a, '/', { signal: abort.signal })).rejects.toMatchObject({ name: 'AbortError' });
  await eventually(() => told);
});

it('a body that breaks off is an error, not a short body', async () => {
  const pull = (controller) => controller.error(new Error('disk'));
  const { a } = serving(() => new Response(new ReadableStream({ pull })));
  await expect(thtpFetch(a, '/').then((response) => response.text())).rejects.toMatchObject({
    reason: 'aborted',
  });
});

it('any head is served or gets 400, and cannot name another host', async () => {
  const { a } = serving(({ url }) => new Response(new URL(url).host));
  const value = fc.oneof(
    fc.constantFrom('GET', '/', '//other.invalid', '@other.invalid', 'a\r\nb'),
    fc.jsonValue({ maxDepth: 1 }),
  );
  const heads = fc.dictionary(fc.constantFrom(':method', ':path', 'a', 'b c'), value);
  const property = fc.asyncProperty(heads, async (head) => {
    const stream = ChannelStream.open(
      a,
      { type: 'thtp' },
      encodePacket({ ':method': 'GET', ':path': '/', ...head }),
    );
    const { json, body } = decodePacket(await buffer(stream.end()));
    expect(['200 telehash.invalid', '400 ']).toContain(`${json[':status']} ${body}`);
  });
  await fc.assert(property, { ...SEEDED, numRuns: 100 });
});

it.each([Buffer.of(0), encodePacket({ ':status': 7 }), encodePacket({ ':status': 200, 'a b': 'c' })])(
  'a bad response rejects the fetch (%#)',
  async (bytes) => {
    const { a } = pair((channels, open) => ChannelStream.accept(channels, open).end(bytes));
    await expect(thtpFetch(a, '/')).rejects.toMatchObject({ name: 'ChannelError' });
  },
);
