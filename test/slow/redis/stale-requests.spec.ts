// A request that was repeated elsewhere does nothing when its first copy finally runs.
import { once } from 'node:events';
import { connect } from 'node:net';
import { boxIdOf } from '@waystation/telehash';
import { TestRedis } from '../../support/redis';
import { startReplicas } from '../../support/relay';
import { eventually } from '../../support/wait';
import { linked, untilConnected } from '../../telehash/support';
import { RawClient } from '../../zax/raw-client';

test("a paused box-cache's old clear and old store undo nothing when it resumes", async () => {
  const redis = await TestRedis.start();
  const relays = await startReplicas(redis.url, [
    { roles: 'gateway,router' },
    { roles: 'box-cache' },
    { roles: 'box-cache' },
  ]);
  const [front, paused] = relays;
  await untilConnected(relays);
  await eventually(async () => (await front.metric('replicas', { role: 'box-cache' })) === 2);
  const sender = await linked(front.document.telehash);
  const recipients = await Promise.all(Array.from({ length: 14 }, () => linked(front.document.telehash)));
  const boxOf = ({ hashname }) => boxIdOf(sender.hashname, hashname).toString('hex');

  paused.child.signal('SIGSTOP');
  await Promise.all(
    recipients.map(async (recipient, i) => {
      if (i % 2 === 0) await sender.boxes.retract(recipient.hashname);
      else {
        await sender.boxes
          .send(recipient.hashname, Buffer.from('taken'))
          .then(() => recipient.boxes.remove(boxOf(recipient)));
      }
      await sender.boxes.send(recipient.hashname, Buffer.from('later'));
    }),
  );
  paused.child.signal('SIGCONT');
  await untilConnected([paused]);
  // Reads go to it again, behind all that it had queued.
  await eventually(async () => (await front.metric('replicas', { role: 'box-cache' })) === 2);

  for (const recipient of recipients) {
    expect((await recipient.boxes.read(boxOf(recipient))).messages.map(String)).toEqual(['later']);
  }
  expect(await paused.metric('drops_total', { role: 'box-cache', reason: 'too_late' })).toBeGreaterThan(0);
});

test('Zax commands that were given up at a paused replica undo nothing when it resumes', async () => {
  const redis = await TestRedis.start();
  const [paused, other] = await startReplicas(redis.url, [{}, {}], { roles: 'zax-relay' });
  const client = await RawClient.login(other.zaxUrl);
  const upload = (nonce) => ({ cmd: 'upload', to: client.hpk, payload: { ctext: nonce, nonce } });
  const remove = (nonce) => ({ cmd: 'delete', payload: [nonce] });

  paused.child.signal('SIGSTOP');
  for (const command of [upload('taken'), remove('sent again')]) {
    const socket = connect(new URL(paused.zaxUrl).port, '127.0.0.1');
    const body = client.lines(command).join('\r\n');
    await once(
      socket.end(`POST /command HTTP/1.1\r\nHost: relay\r\nContent-Length: ${body.length}\r\n\r\n${body}`),
      'finish',
    );
    socket.destroy();
    await client.send(command);
  }
  await client.send(remove('taken'));
  await client.send(upload('sent again'));
  paused.child.signal('SIGCONT');

  await eventually(
    async () => (await paused.metric('zax_request_seconds_count', { route: 'command' })) === 2,
  );
  expect(await client.downloadTexts()).toEqual(['sent again']);
});
