import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import WebSocket from 'ws';
import { clientOf, follow, numbers, waiting } from '../../client/clients';
import { onCleanup } from '../../support/cleanup';
import { eventually, eventuallyPasses } from '../../support/wait';
import { DEPLOYMENTS } from '../../zax/relays';

/** Spreads connections over the replicas in turn, dead ones too. `cut` breaks those that are open. */
async function balancerOf(urls) {
  const sockets = new Set();
  let turn = 0;
  const server = createServer((socket) => {
    const replica = connect(new URL(urls[turn++ % urls.length]).port, '127.0.0.1');
    for (const [from, to] of [
      [socket, replica],
      [replica, socket],
    ]) {
      sockets.add(from);
      from
        .setNoDelay()
        .on('error', () => {})
        .on('close', () => (sockets.delete(from), to.destroy()))
        .pipe(to);
    }
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const cut = () => sockets.forEach((socket) => socket.destroy());
  onCleanup(() => (server.close(), cut()));
  return { url: `http://127.0.0.1:${server.address().port}`, cut, isConnected: () => sockets.size > 0 };
}

test.each([
  ['push', { WebSocket }],
  [
    'long polls',
    {
      WebSocket: class {
        constructor() {
          throw new Error('Blocked');
        }
      },
    },
  ],
])(
  "by %s, 1,000 messages arrive once each, in each sender's order, through 20 disconnects and a killed replica",
  async (_, options) => {
    const { relays, urls } = await DEPLOYMENTS['two replicas on Redis']();
    const front = await balancerOf(urls);
    const recipientsLine = await balancerOf(urls);
    const recipient = await clientOf(recipientsLine.url, options);
    const senders = await Promise.all(numbers(5).map(() => clientOf(front.url)));
    for (const [i, { publicKey }] of senders.entries()) await recipient.addContact(`sender ${i}`, publicKey);
    const texts = follow(recipient);

    // Each cut falls within a burst, while messages and acknowledgements are on their way.
    const sends = [];
    for (let round = 0; round < 20; round++) {
      for (let n = round * 10; n < round * 10 + 10; n++) {
        sends.push(...senders.map((sender, i) => sender.send(recipient.publicKey, `${i} ${n}`)));
      }
      await eventually(() => texts.length > round * 50 && recipientsLine.isConnected(), 60_000);
      recipientsLine.cut();
      if (round === 10) await relays[0].child.stop('SIGKILL');
    }
    await Promise.all(sends);
    await eventually(() => texts.length >= 1000, 60_000);
    expect(await waiting(recipient)).toEqual([]);

    expect(texts).toHaveLength(1000);
    for (const i of numbers(5)) {
      expect(texts.filter((text) => text.startsWith(`${i} `))).toEqual(numbers(200).map((n) => `${i} ${n}`));
    }
  },
);

test('a reader that stands still closes its socket, and later gets everything from the cursor', async () => {
  const { urls } = await DEPLOYMENTS.embedded();
  const sockets = [];
  class Watched extends WebSocket {
    constructor(url) {
      super(url);
      sockets.push(this);
    }
  }
  const reader = await clientOf(urls, { WebSocket: Watched });
  const writer = await clientOf(urls);
  const mail = reader.receive({ senders: [writer.publicKey] })[Symbol.asyncIterator]();
  await Promise.all([mail.next(), writer.send(reader.publicKey, 'first')]);
  for (const n of numbers(14)) await writer.send(reader.publicKey, n.padEnd(300_000));
  await eventuallyPasses(() =>
    expect(sockets.map(({ readyState }) => readyState)).toEqual([WebSocket.CLOSED]),
  );
  for (const n of numbers(14)) expect((await mail.next()).value.text.trim()).toBe(n);
  expect(sockets).toHaveLength(2);
});
