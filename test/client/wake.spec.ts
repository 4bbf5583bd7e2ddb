import { TestRelay } from '../support/relay';
import { startService } from '../wake/service';
import { clientOf } from './clients';

test("a client registers for wake-ups with the relay's VAPID key in hand, is woken, and unregisters", async () => {
  const service = await startService();
  const relay = await TestRelay.start({ roles: 'zax-relay', ...service.settings });
  const [alice, bob, device] = [await clientOf(relay.zaxUrl), await clientOf(relay.zaxUrl), service.device()];
  const targetFor = jest.fn(() => device.webhook);
  await bob.registerWake(targetFor);
  expect(targetFor).toHaveBeenCalledWith(expect.stringMatching(/^[\w-]{87}$/));
  await alice.send(bob.publicKey, 'wake up');
  await device.woken();
  await bob.unregisterWake();
  expect(await relay.metric('zax_commands_total', { command: 'unregisterWake' })).toBe(1);
});
