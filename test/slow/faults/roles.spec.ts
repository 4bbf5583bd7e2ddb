import { boxIdOf } from '@waystation/telehash';
import { onCleanup, temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { TestRelay } from '../../support/relay';
import { eventually, freePort } from '../../support/wait';
import { linked } from '../../telehash/support';
import { BALANCED, Ledger, report } from './ledger';
import { untilReady } from './probes';
import { PATIENCE_MS } from './topologies';

/** Sends numbered messages to a telehash box, each once, without waiting for the last. */
async function boxLedgerOn(router) {
  const sender = await linked(router);
  const recipient = await linked(router);
  const acknowledged = [];
  let sent = 0;
  const timer = setInterval(() => {
    const n = sent++;
    sender.boxes.send(recipient.hashname, Buffer.from(String(n))).then(
      () => acknowledged.push(n),
      () => {},
    );
  }, 250);
  onCleanup(() => clearInterval(timer));

  async function flowing() {
    const first = sent;
    await eventually(() => acknowledged.some((n) => n >= first), PATIENCE_MS);
  }
  async function close() {
    clearInterval(timer);
    const expected = [...acknowledged];
    const box = boxIdOf(sender.hashname, recipient.hashname).toString('hex');
    const held = (await eventually(() => recipient.boxes.read(box), PATIENCE_MS)).messages.map(Number);
    return {
      lost: expected.filter((n) => !held.includes(n)),
      twice: held.filter((n, i) => held.indexOf(n) !== i),
    };
  }
  await flowing();
  return { flowing, close };
}

test('no Zax or box mail is lost or stored twice when each role in turn is killed and restarted', async () => {
  const shared = { redis: (await TestRedis.start()).url, dataDir: temporaryFolder(), rateLimits: 'off' };
  const settings = [
    { ...shared, roles: 'gateway', telehashPort: await freePort() },
    { ...shared, roles: 'router' },
    { ...shared, roles: 'box-cache' },
    { ...shared, roles: 'zax-relay', zaxPort: await freePort() },
  ];
  const relays = await Promise.all(settings.map((each) => TestRelay.start(each)));
  await untilReady(relays);
  const mail = await Ledger.open(relays[3].zaxUrl);
  const boxes = await boxLedgerOn(relays[0].document.telehash);

  for (const [i, each] of settings.entries()) {
    await relays[i].child.stop('SIGKILL');
    const killedAt = Date.now();
    relays[i] = await TestRelay.start(each);
    await Promise.all([mail.flowing(), boxes.flowing(), untilReady(relays)]);
    report(`${each.roles} served again after`, Date.now() - killedAt);
  }
  expect(await boxes.close()).toEqual({ lost: [], twice: [] });
  expect(await mail.close()).toEqual(BALANCED);
});
