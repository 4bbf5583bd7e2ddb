import { TestRelay } from '../support/relay';
import { eventually, freePort } from '../support/wait';
import { clientOf, pairOn, stockZaxBefore, waiting } from './clients';

const full = { code: 'mailbox-full' };

test('a stranger is blocked by its hpk, and again after both the relay and the client restart', async () => {
  const settings = { roles: 'zax-relay', zaxPort: await freePort() };
  const relay = await TestRelay.start(settings);
  const storage = new Map();
  const [bob, eve] = [await clientOf(relay.zaxUrl, { storage }), await clientOf(relay.zaxUrl)];
  await eve.send(bob.publicKey, 'spam');
  await bob.setSenderRules({ blocked: await waiting(bob) });
  await expect(eve.send(bob.publicKey, 'more')).rejects.toMatchObject(full);

  bob.close();
  await relay.child.stop();
  const restarted = await TestRelay.start(settings);
  await waiting(await clientOf(relay.zaxUrl, { storage }));
  await eventually(() => restarted.metric('zax_commands_total', { command: 'setSenderRules' }));
  await expect(eve.send(bob.publicKey, 'more')).rejects.toMatchObject(full);
});

test('rules with an unknown name change nothing, and stock Zax is named as unsupported', async () => {
  const { zaxUrl } = await TestRelay.start({ roles: 'zax-relay' });
  const [alice, bob] = await pairOn(zaxUrl);
  await bob.setSenderRules({ blocked: ['alice'] });
  await expect(bob.setSenderRules({ blocked: ['alcie'] })).rejects.toMatchObject({ code: 'bad-key' });
  await expect(alice.send('bob', 'hello')).rejects.toMatchObject(full);
  await bob.setSenderRules({});
  await alice.send('bob', 'hello');

  const onStock = await clientOf(await stockZaxBefore(zaxUrl));
  await expect(onStock.setSenderRules({})).rejects.toMatchObject({ code: 'unsupported' });
});
