import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import fc from 'fast-check';
import { onCleanup } from '../support/cleanup';
import { TestRelay } from '../support/relay';
import { eventually } from '../support/wait';
import { RawClient, b64, nonceAt, post } from './raw-client';

let relay, alice;
beforeAll(async () => {
  relay = await TestRelay.start({ roles: 'zax-relay' });
  alice = await RawClient.login(relay.zaxUrl);
});

/** Sends the start of a request and gives what the relay answers to that much. */
async function answerTo(head) {
  const socket = connect(new URL(relay.zaxUrl).port, '127.0.0.1').on('error', () => {});
  onCleanup(() => socket.destroy());
  socket.write(`POST /command HTTP/1.1\r\nHost: relay\r\n${head}`);
  return String((await once(socket, 'data'))[0]);
}

test('browsers may call any route, and may read why they were refused', async () => {
  const preflight = await post(`${relay.zaxUrl}/command`, '', { method: 'OPTIONS' });
  expect(preflight.status).toBe(204);
  expect(preflight.headers).toMatchObject({
    'access-control-allow-origin': '*',
    'access-control-allow-methods': expect.stringContaining('POST'),
    'access-control-allow-headers': expect.stringContaining('Content-Type'),
  });
  expect((await alice.send({ cmd: 'count' })).headers).toMatchObject({
    'access-control-allow-origin': '*',
    'content-type': 'text/plain; charset=utf-8',
  });
  expect((await alice.send('junk')).headers).toMatchObject({
    'access-control-allow-origin': '*',
    'access-control-expose-headers': expect.stringContaining('X-Relay-Reason'),
  });
});

test.each(['application/json', 'application/x-www-form-urlencoded', 'application/octet-stream'])(
  'a body sent as %s is read the same',
  async (type) => {
    const reply = await post(`${relay.zaxUrl}/command`, alice.lines({ cmd: 'count' }), {
      headers: { 'content-type': type },
    });
    expect(reply.status).toBe(200);
  },
);

test('the Zax port serves the well-known document', async () => {
  expect(await (await fetch(`${relay.zaxUrl}/.well-known/waystation.json`)).json()).toEqual({
    zax: { url: relay.zaxUrl },
  });
});

test.each([
  ['/start_session', '', 400],
  ['/start_session', 'not base64', 400],
  ['/start_session', Buffer.alloc(32, 0xff).toString('base64url'), 400],
  ['/start_session', b64(Buffer.alloc(31)), 401],
  ['/verify_session', b64(Buffer.alloc(32)), 400],
  ['/verify_session', [b64(Buffer.alloc(32)), b64(Buffer.alloc(32))], 401],
  ['/prove', b64(Buffer.alloc(32)), 400],
  ['/command', '\r\n\r\n', 400],
  ['/elsewhere', '', 404],
])('%s answers %j with %i and no body', async (path, body, status) => {
  expect(await alice.post(path, body)).toMatchObject({ status, text: '' });
});

test('a bad command gets 400, and changes nothing, not even its nonce', async () => {
  const nonce = nonceAt();
  const bad = [
    '{',
    'null',
    { cmd: 'nope' },
    { cmd: 'upload', to: 'x', payload: 'x' },
    { cmd: 'upload', to: alice.hpk, payload: 5 },
  ];
  for (const command of bad) expect((await alice.send(command, { nonce })).status).toBe(400);
  expect((await alice.send({ cmd: 'count' }, { nonce, chunk: randomBytes(9) })).status).toBe(400);
  expect(
    (await alice.send({ cmd: 'uploadFileChunk', uploadID: 'u', part: 0, nonce: 'n' }, { nonce })).status,
  ).toBe(400);
  expect(await alice.call('count', {}, { nonce })).toBe(0);
  expect(await relay.metric('drops_total', { reason: 'bad_command' })).toBeGreaterThanOrEqual(bad.length);
});

test('no damage to a request gets a 5xx', async () => {
  const handshake = await alice.verify(await alice.start());
  const requests = [
    ['/command', alice.lines({ cmd: 'count' })],
    ['/prove', new RawClient([]).proofLines(handshake)],
  ];
  const refused = async ([path, lines], at, insert) => {
    const text = lines.join('\r\n');
    const { status } = await alice.post(
      path,
      `${text.slice(0, at % text.length)}!${insert}${text.slice(at % text.length)}`,
    );
    expect([400, 401]).toContain(status);
  };
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...requests), fc.nat(), fc.string({ unit: 'binary' }), refused),
    { seed: 1, numRuns: 200 },
  );
});

test('an oversized body is refused from its header alone, and is not invited', async () => {
  expect(await answerTo('Content-Length: 1024081\r\n\r\n')).toMatch(/^HTTP\/1.1 400 /);
  expect(await answerTo('Content-Length: 9999999\r\nExpect: 100-continue\r\n\r\n')).toMatch(
    /^HTTP\/1.1 400 /,
  );
  expect(await answerTo('Content-Length: 2000\r\nExpect: 100-continue\r\n\r\n')).toMatch(/^HTTP\/1.1 100 /);
  expect((await alice.post('/command', 'A'.repeat(3_000_000))).status).toBe(400);
});

test('a body of undeclared length is refused once it passes the limit', async () => {
  expect(await answerTo(`Transfer-Encoding: chunked\r\n\r\nffffff\r\n${'A'.repeat(1_100_000)}`)).toMatch(
    /^HTTP\/1.1 400 /,
  );
});

test('one address can hold only so many unfinished large bodies, and small requests still pass', async () => {
  const unfinished = `Content-Length: 1000000\r\n\r\n${'A'.repeat(999_000)}`;
  const answers = Array.from({ length: 70 }, () => answerTo(unfinished));
  expect(await Promise.any(answers)).toMatch(/^HTTP\/1.1 503 /);
  expect(await alice.call('count')).toBe(0);
});

test('many bodies of undeclared length pass at once, whether they come whole or in parts', async () => {
  const chunked = { headers: { 'transfer-encoding': 'chunked' } };
  const commands = Array.from({ length: 80 }, (_, i) =>
    alice.lines({ cmd: 'count', padding: 'x'.repeat(i * 2000) }),
  );
  const replies = await Promise.all(
    commands.map((lines) =>
      post(`${relay.zaxUrl}/command`, lines, { ...chunked, localAddress: '127.0.0.2' }),
    ),
  );
  expect(replies.filter(({ status }) => status !== 200)).toEqual([]);
});

test('replies that a client does not read are bounded, and so are connections', async () => {
  const small = await TestRelay.start({ roles: 'zax-relay', zaxMaxConnections: 3 });
  const client = await RawClient.login(small.zaxUrl);
  const overloaded = () => small.metric('drops_total', { reason: 'overloaded' });
  const dial = () => {
    const socket = connect(new URL(small.zaxUrl).port, '127.0.0.1').on('error', () => {});
    onCleanup(() => socket.destroy());
    return socket;
  };
  const unread = dial().pause();
  for (let i = 0; i < 100; i++) {
    const body = client.lines({ cmd: 'getEntropy', size: 512_000 }).join('\r\n');
    unread.write(`POST /command HTTP/1.1\r\nHost: relay\r\nContent-Length: ${body.length}\r\n\r\n${body}`);
  }
  await eventually(async () => (await overloaded()) > 0);
  expect(await client.call('count')).toBe(0);
  await Promise.any([dial(), dial(), dial()].map((socket) => once(socket.resume(), 'close')));
});
