import { TestRelay } from '../support/relay';
import { eventually, freePort } from '../support/wait';
import { clientOf, pairOn, proxyTo, stockZaxBefore, waiting } from './clients';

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

test('rules with an unknown name or a slip change nothing, and stock Zax is named as unsupported', async () => {
  const { zaxUrl } = await TestRelay.start({ roles: 'zax-relay' });
  const [alice, bob] = await pairOn(zaxUrl);
  await bob.setSenderRules({ blocked: ['alice'] });
  await expect(bob.setSenderRules({ blocked: ['alcie'] })).rejects.toMatchObject({ code: 'bad-key' });
  for (const slip of [
    undefined,
    ['alice'],
    { block: ['alice'] },
    { blocked: 'alice' },
    { blocked: [null] },
  ]) {
    await expect(bob.setSenderRules(slip)).rejects.toMatchObject({ code: 'bad-argument' });
  }
  await expect(alice.send('bob', 'hello')).rejects.toMatchObject(full);
  await bob.setSenderRules({});
  await alice.send('bob', 'hello');

  const onStock = await clientOf(await stockZaxBefore(zaxUrl));
  await expect(onStock.setSenderRules({})).rejects.toMatchObject({ code: 'unsupported' });
});

test('a relay that was unavailable gets the rules when it is back, and a bare hpk blocks too', async () => {
  const relays = await Promise.all([1, 2].map(() => TestRelay.start({ roles: 'zax-relay' })));
  let isDown = false;
  const flaky = await proxyTo(relays[1].zaxUrl, {
    intercept: (_, response) => isDown && response.writeHead(503).end(),
  });
  const [bob, eve] = [await clientOf([relays[0].zaxUrl, flaky]), await clientOf([relays[0].zaxUrl, flaky])];
  await eve.send(bob.publicKey, 'spam');
  const [{ senderHpk }] = await waiting(bob);

  isDown = true;
  await bob.setSenderRules({ blocked: [senderHpk] });
  isDown = false;
  await eventually(() => relays[1].metric('zax_commands_total', { command: 'setSenderRules' }));
  await expect(eve.send(bob.publicKey, 'more')).rejects.toMatchObject(full);
});
