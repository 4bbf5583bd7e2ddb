import { randomBytes } from 'node:crypto';
import { boxIdOf, generateIdentity, hashnameOf, messageIdOf } from '@waystation/telehash';
import { temporaryFolder } from '../support/cleanup';
import { TestRedis } from '../support/redis';
import { TestRelay, startReplicas } from '../support/relay';
import { eventually, eventuallyPasses } from '../support/wait';
import { BareEndpoint, drops, expectBridged, expectDrop, introduce, linked, untilConnected } from './support';

const LIMITS = { boxSize: 200_000, boxMessageSize: 90_000, boxesPerRecipient: 125 };

const text = (messages) => messages.map(String);

describe.each(['embedded', 'Redis'])('boxes on the %s engine', (engine) => {
  let relay, router, sender, absent, to, box;
  beforeAll(async () => {
    relay = await TestRelay.start({
      ...LIMITS,
      rateLimits: 'off',
      redis: engine === 'Redis' ? (await TestRedis.start()).url : undefined,
    });
    router = relay.document.telehash;
  });
  beforeEach(async () => {
    sender = await linked(router);
    absent = generateIdentity(['3a']);
    to = hashnameOf(absent.keys);
    box = boxIdOf(sender.hashname, to).toString('hex');
  });

  const arrive = () => linked(router, { identity: absent, type: 'tcp4' });
  const send = (message, options) => sender.boxes.send(to, Buffer.from(message), options);
  const idOf = (message) => messageIdOf(Buffer.from(box, 'hex'), Buffer.from(message)).toString('hex');

  it('announce mail on link and as it comes, and keep it when it is read', async () => {
    await send('first');
    const recipient = await arrive();
    await eventuallyPasses(() => expect(recipient.announced).toContainEqual([box]));
    await recipient.boxes.read(box);
    recipient.announced.length = 0;
    await send('second');
    await eventuallyPasses(() => expect(recipient.announced).toContainEqual([box]));
    for (let reading = 0; reading < 2; reading++) {
      const { messages, cap } = await recipient.boxes.read(box);
      expect([text(messages), cap]).toEqual([['first', 'second'], LIMITS.boxSize]);
    }
  });

  it('look empty to anyone but the recipient, who alone can clear them by id', async () => {
    await send('private');
    const other = await linked(router);
    expect(await other.boxes.read(box)).toEqual({ messages: [], cap: LIMITS.boxSize });
    await other.boxes.remove(box);
    expect(text((await (await arrive()).boxes.read(box)).messages)).toEqual(['private']);
  });

  it('hold a repeated message once, and let either side remove messages', async () => {
    for (const message of ['a', 'b', 'c', 'd', 'd']) await send(message);
    const recipient = await arrive();
    await sender.boxes.retract(to, idOf('a'));
    await recipient.boxes.remove(box, idOf('c'));
    expect(text((await recipient.boxes.read(box)).messages)).toEqual(['b', 'd']);
    await sender.boxes.retract(to);
    expect((await recipient.boxes.read(box)).messages).toEqual([]);
  });

  it("make room from the sender's own oldest mail, and from nobody else's", async () => {
    const other = await linked(router);
    await other.boxes.send(to, Buffer.from('small'));
    const large = [1, 2, 3].map(() => randomBytes(LIMITS.boxMessageSize));
    for (const message of large) await send(message);
    const recipient = await arrive();
    const { messages } = await recipient.boxes.read(box);
    expect(messages.map((message) => large.findIndex((sent) => sent.equals(message)))).toEqual([1, 2]);
    const otherBox = boxIdOf(other.hashname, to).toString('hex');
    expect(text((await recipient.boxes.read(otherBox)).messages)).toEqual(['small']);
  });

  it('acknowledge, drop and count a message that is too large', async () => {
    await send('kept');
    await expectDrop(relay, 'router', 'message_too_large', () =>
      send(randomBytes(LIMITS.boxMessageSize + 1)),
    );
    expect(text((await (await arrive()).boxes.read(box)).messages)).toEqual(['kept']);
  });

  it('let a message expire when its sender asks', async () => {
    await send('lasting');
    await send('brief', { expirySeconds: 0.2 });
    const recipient = await arrive();
    await eventuallyPasses(async () =>
      expect(text((await recipient.boxes.read(box)).messages)).toEqual(['lasting']),
    );
  });

  it('are announced 120 to a packet, up to the limit for one recipient', async () => {
    const leave = async () => (await linked(router)).boxes.send(to, Buffer.from('hello'));
    await Promise.all(Array.from({ length: LIMITS.boxesPerRecipient }, leave));
    await expectDrop(relay, 'box-cache', 'too_many_boxes', leave);
    const recipient = await arrive();
    await eventuallyPasses(() =>
      expect(recipient.announced.slice(0, 2).map((ids) => ids.length)).toEqual([120, 5]),
    );
  });

  it('drop a message in progress on clear, whose body starts the next one', async () => {
    await send('old');
    const outbox = sender.channels.openReliable({ type: 'outbox', to }, { packet() {} });
    outbox.send({}, Buffer.from('abandoned'));
    outbox.send({ clear: true }, Buffer.from('ne'));
    outbox.send({ id: idOf('unknown') });
    outbox.send({ done: true }, Buffer.from('w'));
    expect(await outbox.flushed()).toBe(true);
    expect(text((await (await arrive()).boxes.read(box)).messages)).toEqual(['new']);
  });

  it('answer each removal in an inbox with cap', async () => {
    for (const message of ['a', 'b']) await send(message);
    const recipient = await arrive();
    const answers = [];
    const packet = ({ json, body }) => void answers.push(json.cap ?? String(body));
    const inbox = recipient.channels.openReliable({ type: 'inbox', box }, { packet });
    inbox.send({ id: idOf('a') });
    inbox.send({ clear: true });
    await eventuallyPasses(() => expect(answers).toEqual(['a', 'b', ...Array(3).fill(LIMITS.boxSize)]));
    expect((await recipient.boxes.read(box)).messages).toEqual([]);
  });

  it('refuse a seventeenth channel on one link', async () => {
    for (let i = 0; i < 16; i++) sender.channels.openReliable({ type: 'outbox', to }, { packet() {} });
    await expect(send('one more')).rejects.toThrow('busy');
  });

  it('refuse a recipient that is no hashname', async () => {
    await expect(sender.boxes.send('nobody', Buffer.from('x'))).rejects.toThrow('invalid');
  });
});

test('by default a stranger gets 1 MiB in a box, and is told until it looks', async () => {
  const router = (await TestRelay.start()).document.telehash;
  const sender = await linked(router, { type: 'tcp4' });
  const identity = generateIdentity(['3a']);
  const sent = [1, 2, 3, 4].map(() => randomBytes(256 * 1024));
  for (const message of sent) await sender.boxes.send(hashnameOf(identity.keys), message);
  const recipient = await linked(router, { identity, type: 'tcp4' });
  await eventually(() => recipient.announced.length > 1);
  const { messages, cap } = await recipient.boxes.read(recipient.announced[1][0]);
  expect([Buffer.concat(messages).equals(Buffer.concat(sent)), cap]).toEqual([true, 1024 * 1024]);
});

test('a full relay acknowledges and drops new mail, and no mail outlives --box-ttl', async () => {
  const relay = await TestRelay.start({ capacity: 50_000, boxTtl: '1s', rateLimits: 'off' });
  const sender = await linked(relay.document.telehash);
  const recipient = await linked(relay.document.telehash);
  await sender.boxes.send(recipient.hashname, randomBytes(30_000), { expirySeconds: 3600 });
  await sender.boxes.send(recipient.hashname, randomBytes(30_000));
  expect([
    await relay.metric('telehash_box_messages_total'),
    await drops(relay, 'box-cache', 'relay_full'),
  ]).toEqual([1, 1]);
  const box = boxIdOf(sender.hashname, recipient.hashname).toString('hex');
  await eventually(async () => (await recipient.boxes.read(box)).messages.length === 0);
});

test('with box-cache away, routing goes on and a message is acknowledged only once it is back', async () => {
  const redis = await TestRedis.start();
  const dataDir = temporaryFolder();
  const [front] = await startReplicas(redis.url, [{ roles: 'gateway,router' }], { dataDir });
  await untilConnected([front]);
  const sender = await linked(front.document.telehash);
  const recipient = await linked(front.document.telehash);
  const acknowledged = jest.fn();
  const sending = sender.boxes.send(recipient.hashname, Buffer.from('patient')).then(acknowledged);
  expect(await sender.observedPath()).toMatchObject({ type: 'udp4' });
  const [a, b] = await Promise.all([1, 2].map(() => BareEndpoint.link(front.document.telehash)));
  await expectBridged(b, await introduce(a, b), a);
  expect(acknowledged).not.toHaveBeenCalled();

  await startReplicas(redis.url, [{ roles: 'box-cache' }], { dataDir });
  await sending;
  const box = boxIdOf(sender.hashname, recipient.hashname).toString('hex');
  await eventuallyPasses(() => expect(recipient.announced.flat()).toContain(box));
});
