// A heavy client and a light one, each at a loopback address of its own.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { Agent } from 'node:http';
import { connect } from 'node:net';
import { onCleanup } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { RawClient, post } from '../../zax/raw-client';

export const HEAVY = '127.0.0.9';
export const LIGHT = '127.0.0.2';

/** Settings that make the engine's reserve small. */
export const SMALL_STORES = [
  ['a small Redis', async () => ({ redis: (await TestRedis.start('--maxmemory', '8mb')).url })],
  ['a small heap', () => ({ env: { ...process.env, NODE_OPTIONS: '--max-old-space-size=64' } })],
];

/** Opens a connection that says nothing. */
export async function dial(port, localAddress = HEAVY) {
  const socket = connect({ host: '127.0.0.1', port: Number(port), localAddress }).on('error', () => {});
  onCleanup(() => socket.destroy());
  await once(socket, 'connect');
  return socket.resume();
}

export async function dialMany(count, port, localAddress = HEAVY) {
  const sockets = [];
  while (sockets.length < count) sockets.push(await dial(port, localAddress));
  return sockets;
}

/** Logs in, and sends, reads and deletes a message, on new connections. Throws if any request fails. */
export async function useZaxLightly(url, text = 'hello') {
  const agent = new Agent({ keepAlive: true });
  onCleanup(() => agent.destroy());
  const client = new RawClient(url);
  client.post = (path, body) => post(url + path, body, { agent, localAddress: LIGHT });
  await client.login();
  await client.upload(client, text);
  const [{ data, nonce }] = await client.call('download');
  expect(data).toBe(text);
  expect(Number(await client.call('delete', { payload: [nonce] }))).toBe(0);
}

export async function loginMany(count, urls, from = HEAVY) {
  const clients = [];
  while (clients.length < count) clients.push(await RawClient.login(urls, { from }));
  return clients;
}

/** Gives the refusal. It stays within the burst of one identity's rate limit. */
export async function sendUntilRefused(send) {
  for (let i = 0; i < 4500; i++) {
    try {
      await send();
    } catch (error) {
      return error.message;
    }
  }
  return 'never refused';
}

export const ENGINES = {
  embedded: async () => ({}),
  'on Redis': async () => ({ redis: (await TestRedis.start()).url }),
};

/** Sends this many datagrams from each address every 10 ms, for a minute at most. Gives a function that stops it. */
export function flood(port, addresses, perTick, datagram) {
  const sockets = addresses.map((address) => createSocket('udp4').bind(0, address));
  const endsAt = performance.now() + 60_000;
  const ticks = setInterval(() => {
    if (performance.now() > endsAt) return;
    for (const socket of sockets) {
      for (let i = 0; i < perTick; i++) socket.send(datagram(), port, '127.0.0.1');
    }
  }, 10);
  const stop = () => {
    clearInterval(ticks);
    for (const socket of sockets.splice(0)) socket.close();
  };
  onCleanup(stop);
  return stop;
}
