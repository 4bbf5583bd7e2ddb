import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { eventually } from '../../../../../test/support/wait';
import { pair } from '../../../../protocol/telehash/src/channels/pair.fixture.js';
import { SEEDED } from '../../../../protocol/telehash/src/vectors.fixture.js';
import { LobMessage, MessageReader, toPackets } from './messages.js';
import { acceptStream, openStream, purposeOf } from './stream.js';

const echoing = (options) =>
  pair((channels, open) => {
    const stream = acceptStream(channels, open, options);
    stream.pipe(stream);
  });

it('bytes come back from an echo, and both ends forget the channel', async () => {
  const { a, b } = echoing();
  const data = randomBytes(500_000);
  expect((await buffer(openStream(a).end(data))).equals(data)).toBe(true);
  await new Promise(setImmediate);
  expect([a.size, b.size]).toEqual([0, 0]);
});

it('messages keep their bounds and their encoding', async () => {
  const messages = [{ text: 'é'.repeat(3000) }, randomBytes(5000), new LobMessage({ n: 1 }, Buffer.of(1)), 0];
  const stream = openStream(echoing({ messages: true }).a, { messages: true });
  for (const message of messages) stream.write(message);
  expect(await stream.end().toArray()).toEqual(messages);
});

it('any JSON value survives being cut into packets', () => {
  const property = fc.property(fc.jsonValue(), fc.nat(4000), (value, padding) => {
    const message = [value, 'x'.repeat(padding)];
    const reader = new MessageReader();
    const read = toPackets(message).map((packet) => reader.read(packet));
    expect(JSON.stringify(read.filter(Boolean))).toBe(JSON.stringify([message]));
  });
  fc.assert(property, SEEDED);
});

it('a message over the limit fails the stream, and throws nowhere', async () => {
  const stream = openStream(echoing({ messages: true, maxMessageBytes: 2000 }).a, { messages: true });
  stream.write(Buffer.alloc(2001));
  await expect(stream.toArray()).rejects.toMatchObject({ reason: 'bad message' });
});

it('a refusal gives its reason', async () => {
  const { a } = pair((channels, open) => channels.refuse(open, `no ${purposeOf(open).file}`));
  const stream = openStream(a, { purpose: { file: 'notes' } });
  await expect(stream.acknowledged()).rejects.toMatchObject({ reason: 'no notes' });
});

it('an abort ends both sides', async () => {
  const abort = new AbortController();
  let far;
  const { a } = pair((channels, open) => (far = acceptStream(channels, open)));
  const stream = openStream(a, { signal: abort.signal });
  await stream.acknowledged();
  abort.abort();
  const [[near], [remote]] = await Promise.all([once(stream, 'error'), once(far, 'error')]);
  expect([near.name, remote.reason]).toEqual(['AbortError', 'aborted']);
});

it('a reader that pauses holds the writer back, and can still reply after reading to the end', async () => {
  let far;
  const stream = openStream(pair((channels, open) => (far = acceptStream(channels, open))).a);
  for (let n = 0; n < 200; n++) stream.write(Buffer.alloc(10_000));
  await eventually(() => far?.readableLength >= far?.readableHighWaterMark);
  for (let turn = 0; turn < 200; turn++) await new Promise(setImmediate);
  expect(stream.writableLength).toBeGreaterThan(1_500_000);
  stream.end();
  far.end(String((await buffer(far)).length));
  expect(String(await buffer(stream))).toBe('2000000');
});
