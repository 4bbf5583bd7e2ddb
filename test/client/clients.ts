import { once } from 'node:events';
import { createServer, request as forward } from 'node:http';
import { openClient } from '@waystation/client';
import { onCleanup } from '../support/cleanup';

export async function clientOf(relays, options = {}) {
  const client = await openClient({ relays: [relays].flat(), pollSeconds: 0.05, ...options });
  onCleanup(() => client.close());
  return client;
}

/** Alice and Bob, each in the other's contacts. */
export async function pairOn(relays, aliceOptions = {}, bobOptions = aliceOptions) {
  const alice = await clientOf(relays, aliceOptions);
  const bob = await clientOf(relays, bobOptions);
  await alice.addContact('bob', bob.publicKey);
  await bob.addContact('alice', alice.publicKey);
  return [alice, bob];
}

export async function collect(iterable) {
  const all = [];
  for await (const item of iterable) all.push(item);
  return all;
}

export const waiting = (client, options = {}) => collect(client.receive({ follow: false, ...options }));
export const textsOf = (messages) => messages.map(({ text }) => text);
export const contentOf = async (file, options?) => Buffer.concat(await collect(file.read(options)));
export const numbers = (length) => Array.from({ length }, (_, i) => String(i));

/** Receives and acknowledges in the background, into the array that it gives. */
export function follow(client) {
  const texts = [];
  const done = (async () => {
    for await (const message of client.receive()) {
      texts.push(message.text);
      await message.ack();
    }
  })();
  onCleanup(() => (client.close(), done));
  return texts;
}

/** An HTTP proxy that passes no WebSocket. `intercept` may answer a request, and `rewrite` may change an answer. */
export async function proxyTo(target, { intercept = () => false, rewrite = (answer) => answer } = {}) {
  const targetOf = typeof target === 'function' ? target : () => target;
  const server = createServer((request, response) => {
    response.sendDate = false;
    if (intercept(request, response)) return;
    const { method, headers } = request;
    const { upgrade, connection, ...plain } = headers;
    if (upgrade) return void response.writeHead(403, { connection }).end();
    const upstream = forward(
      targetOf(request) + request.url,
      { method, headers: plain, agent: false },
      (answer) => {
        const { status, headers } = rewrite({ status: answer.statusCode, headers: answer.headers }, request);
        if (!status) return void response.destroy();
        answer.pipe(response.writeHead(status, headers));
      },
    );
    request.pipe(upstream).on('error', () => response.destroy());
    response.on('close', () => upstream.destroy());
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onCleanup(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/** Stock Zax as a browser sees it: no other routes, 400 for a replaced session, and none of the telling headers. */
export const stockZaxBefore = (target) =>
  proxyTo(target, {
    intercept: ({ method, url }, response) =>
      !(method === 'POST' && /^\/(start_session|verify_session|prove|command)$/.test(url)) &&
      response.writeHead(503).end(),
    rewrite: ({ status }, { url }) => ({
      status: status === 401 && url === '/command' ? 400 : status,
      headers: {},
    }),
  });
