import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '../support/wait';
import { RawClient, b64, someId } from './raw-client';
import { DEPLOYMENTS } from './relays';

test('a refused restart of an upload leaves the stored file as it was', async () => {
  const { urls } = await DEPLOYMENTS.embedded({ zaxSenderMessages: 1 });
  const alice = await RawClient.login(urls);
  const id = someId();
  const chunk = randomBytes(100);
  const file = await alice.startFile(alice, 100, id);
  await alice.sendChunk(file, 0, chunk, true);
  await alice.call('delete', { payload: [id] });
  await alice.upload(alice, 'takes the only place');

  await expect(alice.startFile(alice, 100, id)).rejects.toThrow('507 mailbox-full');
  expect(await alice.call('downloadFileChunk', { uploadID: file.uploadID, part: 0 })).toMatchObject({
    chunk,
  });
});

test('a file whose notice does not fit the relay takes no room', async () => {
  const { urls, relays } = await DEPLOYMENTS.embedded({ capacity: '10KB', rateLimits: 'off' });
  const alice = await RawClient.login(urls);
  const metadata = { ctext: b64(randomBytes(20_000)), nonce: someId() };
  await expect(alice.call('startFileUpload', { to: alice.hpk, file_size: 1, metadata })).rejects.toThrow(
    '507 relay-full',
  );
  expect(await relays[0].metric('stored_bytes')).toBe(0);
});

test('pipelined requests that are never answered give back the room for their bodies', async () => {
  const { urls } = await DEPLOYMENTS.embedded();
  const head = (path, bytes) => `POST ${path} HTTP/1.1\r\nHost: relay\r\nContent-Length: ${bytes}\r\n\r\n`;
  for (let i = 0; i < 70; i++) {
    const socket = connect(Number(new URL(urls[0]).port), '127.0.0.1').resume();
    // The refusal of the first closes the connection before the second has its turn.
    socket.write(`${head('/nowhere', 1)}x${head('/command', 1_000_000)}`);
    await once(socket, 'close');
  }
  const alice = await RawClient.login(urls);
  await eventually(() => alice.upload(alice, b64(randomBytes(500_000))));
  expect(await alice.call('count')).toBe(1);
});

test('a last chunk that takes the last of the room completes its file', async () => {
  const { urls, relays } = await DEPLOYMENTS.embedded({ capacity: 20_000, rateLimits: 'off' });
  const alice = await RawClient.login(urls);
  const file = await alice.startFile(alice, 9000);
  await alice.upload(alice, b64(randomBytes(9000)));
  const room = 20_000 - (await relays[0].metric('stored_bytes'));
  await expect(alice.sendChunk(file, 0, randomBytes(room), true)).rejects.toThrow('507 relay-full');
  let size = room;
  while (size > 0 && !(await alice.sendChunk(file, 0, randomBytes(size), true).catch(() => false))) {
    size -= 50;
  }
  expect((await alice.call('fileStatus', { uploadID: file.uploadID })).status).toBe('COMPLETE');
});

test('a file deleted while its last chunk arrives stays deleted', async () => {
  const { urls } = await DEPLOYMENTS['two replicas on Redis']({ rateLimits: 'off' });
  const alice = await RawClient.login(urls);
  const race = async (delayMs) => {
    const { uploadID } = await alice.startFile(alice, 10);
    await Promise.all([
      alice.sendChunk({ uploadID }, 0, randomBytes(10), true),
      sleep(delayMs).then(() => alice.call('deleteFile', { uploadID })),
    ]);
    return (await alice.call('fileStatus', { uploadID })).status;
  };
  for (let round = 0; round < 10; round++) {
    const statuses = await Promise.all(Array.from({ length: 12 }, (_, delayMs) => race(delayMs)));
    expect(statuses.filter((status) => status !== 'NOT_FOUND')).toEqual([]);
  }
});

test('requests beyond the limit on pending work are shed untouched, and can be sent again', async () => {
  const { urls, redis, relays } = await DEPLOYMENTS['two replicas on Redis']({ zaxMaxPending: 2 });
  const alice = await RawClient.login(urls[0]);
  const requests = Array.from({ length: 6 }, () => alice.lines({ cmd: 'count' }));
  await redis.freeze();
  const replies = requests.map((lines) => alice.post('/command', lines));
  const shed = await Promise.race(
    replies.map(async (reply, i) => ({ ...(await reply), lines: requests[i] })),
  );
  await redis.thaw();
  expect(shed).toMatchObject({ status: 503, reason: 'unavailable' });
  await Promise.all(replies);
  expect(await relays[0].metric('drops_total', { reason: 'overloaded' })).toBeGreaterThan(0);
  await eventually(async () => (await alice.post('/command', shed.lines)).status === 200);
});
