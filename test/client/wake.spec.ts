import { once } from 'node:events';
import { WebSocket } from 'ws';
import { onCleanup } from '../support/cleanup';
import { TestRelay } from '../support/relay';
import { startService } from '../wake/service';
import { RawClient } from '../zax/raw-client';
import { clientOf, proxyTo } from './clients';

let service, relay;
beforeAll(async () => {
  service = await startService();
  relay = await TestRelay.start({ roles: 'zax-relay', ...service.settings });
});

test("a client registers for wake-ups with the relay's VAPID key in hand, is woken, and unregisters", async () => {
  const alice = await clientOf(relay.zaxUrl);
  const bob = await clientOf(relay.zaxUrl);
  const device = service.device();
  const targetFor = jest.fn(() => device.webhook);
  await bob.registerWake(targetFor);
  expect(targetFor).toHaveBeenCalledWith(expect.stringMatching(/^[\w-]{87}$/));
  await alice.send(bob.publicKey, 'wake up');
  await device.woken();
  await bob.unregisterWake();
  expect(await relay.metric('zax_commands_total', { command: 'unregisterWake' })).toBe(1);
});

test('a client that missed /info at login can still register', async () => {
  let asked = 0;
  const flaky = await proxyTo(relay.zaxUrl, {
    intercept: ({ url }, response) => url === '/info' && asked++ === 0 && response.writeHead(503).end(),
  });
  const bob = await clientOf(flaky);
  const device = service.device();
  await bob.registerWake(device.webhook);
  await bob.send(bob.publicKey, 'wake up');
  expect(await device.woken()).toHaveLength(1);
});

test('a recipient whose socket ends before it confirms a frame of mail is woken', async () => {
  const bob = await RawClient.login(relay.zaxUrl);
  const device = service.device();
  await bob.call('registerWake', device.webhook);
  const socket = new WebSocket(`${relay.zaxUrl.replace('http', 'ws')}/push`, { autoPong: false });
  onCleanup(() => socket.terminate());
  await once(socket, 'open');
  socket.send(bob.lines({ cmd: 'subscribe' }).join('\r\n'));
  await once(socket, 'message');
  await Promise.all([once(socket, 'message'), bob.upload(bob, 'mail')]);
  expect(device.got()).toEqual([]);
  socket.terminate();
  expect(await device.woken()).toHaveLength(1);
});
