import { once } from 'node:events';
import { request } from 'node:https';
import { connect } from 'node:net';
import { Duplex } from 'node:stream';
import { connect as connectTls } from 'node:tls';
import { headerV1, headerV2 } from '../../libs/platform/net/src/proxies/proxy-header.fixture';
import { fetchTrusting, makeCertificate } from '../support/certificate';
import { onCleanup } from '../support/cleanup';
import { TestRelay } from '../support/relay';
import { expectDrop, pathOf } from '../telehash/support';
import { linkOver } from '../telehash/wires';

const PROXY = '127.0.0.1';
const STRANGER = '127.0.0.2';
const headers = { 'X-Forwarded-For': '198.51.100.9, 192.0.2.7' };

let relay, router, ca, direct;
beforeAll(async () => {
  const certificate = await makeCertificate();
  relay = await TestRelay.start({
    ...certificate.settings,
    trustedProxies: PROXY,
    proxyProtocol: 'on',
    zaxMaxLoginsPerMinute: 2,
    zaxUrl: 'https://relay.example/zax/',
    telehashHttpUrl: 'https://mesh.example',
  });
  [router, ca] = [relay.document.telehash, certificate.ca];
  const [[, zax], [, http]] = await Promise.all(
    ['zax', 'telehash-http'].map((name) =>
      relay.child.waitFor(new RegExp(`^ +${name} +(https:\\S+)\\s`, 'm')),
    ),
  );
  direct = { zax, http };
});

const seenBy = async (path) => (await linkOver(router, { ca, ...path })).roundTrip();

/** A connection that sends `header` and its first bytes in one write, as a busy proxy does. */
function proxied(type, header, localAddress = PROXY) {
  const socket = connect({ host: '127.0.0.1', port: pathOf(router, type).port, localAddress });
  onCleanup(() => socket.destroy());
  const unsent = [header];
  const write = (bytes, _, done) => socket.write(Buffer.concat([...unsent.splice(0), bytes]), () => done());
  const stream = new Duplex({ read() {}, write });
  socket.on('error', () => {}).on('data', (bytes) => stream.push(bytes));
  return type === 'tls' ? connectTls({ socket: stream, host: 'localhost', ca }) : stream;
}

test('clients are told the public URLs', async () => {
  expect(relay.zaxUrl).toBe('https://relay.example/zax');
  expect(pathOf(router, 'http').url).toBe('https://mesh.example');
  expect(pathOf(router, 'ws').url).toBe('wss://mesh.example/telehash');
  const { links } = await (await fetchTrusting(ca, `${direct.http}/.well-known/webfinger?resource=x`)).json();
  expect(links[0].href).toBe('https://mesh.example/link.json');
});

test('a relay with a public URL serves no demo page unasked', async () => {
  expect((await fetchTrusting(ca, direct.zax)).status).toBe(404);
});

test('WebSocket and socket.io clients have the address that a trusted proxy forwards', async () => {
  for (const path of [
    { type: 'ws', url: `${direct.http}/telehash`, headers },
    { type: 'http', url: direct.http, options: { extraHeaders: headers, upgrade: false } },
    { type: 'http', url: direct.http, options: { extraHeaders: headers, transports: ['websocket'] } },
  ]) {
    expect(await seenBy(path)).toMatchObject({ ip: '192.0.2.7' });
  }
});

test('Zax limits each client behind a trusted proxy, and anyone else by their own address', async () => {
  const login = async (localAddress, client) => {
    const body = Buffer.from(crypto.getRandomValues(new Uint8Array(32))).toString('base64');
    const options = { method: 'POST', body, localAddress, headers: { 'X-Forwarded-For': client } };
    return (await fetchTrusting(ca, `${direct.zax}/start_session`, options)).status;
  };
  const statuses = async (from, clientOf) => {
    const seen = new Set();
    for (let i = 1; i <= 8; i++) seen.add(await login(from, clientOf(i)));
    return [...seen];
  };
  expect(await statuses(PROXY, () => '192.0.2.100')).toEqual([200, 429]);
  expect(await statuses(PROXY, (i) => `192.0.2.${i}`)).toEqual([200]);
  expect(await statuses(STRANGER, (i) => `198.51.100.${i}`)).toEqual([200, 429]);
});

describe.each(['tcp4', 'tls'])('on %s', (type) => {
  test('a PROXY header of either version names the client', async () => {
    for (const [write, ip] of [
      [headerV1, '192.0.2.1'],
      [headerV2, '2001:db8::2'],
    ]) {
      expect(await seenBy({ type: 'stream', socket: proxied(type, write(ip, 4711)) })).toMatchObject({
        ip,
        port: 4711,
      });
    }
  });

  test('a proxy must send the header, and anyone else need not', async () => {
    const none = Buffer.alloc(0);
    await expectDrop(relay, 'gateway', 'bad_proxy_header', () => proxied(type, none).write('no header'));
    expect(await seenBy({ type: 'stream', socket: proxied(type, none, STRANGER) })).toMatchObject({
      ip: STRANGER,
    });
  });
});

test('a PROXY header from anyone else is not believed', async () => {
  await expectDrop(relay, 'gateway', 'tls_failed', () => proxied('tls', headerV1('192.0.2.1', 1), STRANGER));
});

test('a socket.io POST that waits for the go-ahead gets it', async () => {
  const base = `${direct.http}/socket.io/?EIO=3&transport=polling`;
  const [, sid] = /"sid":"(.*?)"/.exec(await (await fetchTrusting(ca, base)).text());
  const headers = { Expect: '100-continue', 'Content-Length': 3 };
  const post = request(`${base}&sid=${sid}`, { method: 'POST', headers, ca, agent: false });
  await once(post, 'continue');
  const [answer] = await once(post.end('1:2'), 'response');
  expect(String(await answer.toArray())).toBe('ok');
});
