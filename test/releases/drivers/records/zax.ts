// Each case stores something through `writer`, and gives a function that opens it through `reader`.
import { createECDH, randomBytes } from 'node:crypto';
import { openVapid } from '../../../wake/service';
import { RawClient, b64, someId } from '../../../zax/raw-client';
import { loginAt, registerForWake, sameSessionAt } from '../zax';

const DAY_SECONDS = 86_400;
const MESSAGE_LIFE_SECONDS = 5 * DAY_SECONDS;
const NO_SUCH_MESSAGE = '-2';

export const ZAX_RECORDS = {
  async 'a Zax session works without a new login'(writer) {
    const client = await loginAt(writer);
    return async (reader) => {
      expect(await sameSessionAt(reader, client).call('count')).toBe(0);
    };
  },

  async 'a started handshake keeps its token and difficulty, and can be finished'(writer) {
    const started = await new RawClient(writer.zaxUrl).start();
    return async (reader) => {
      const client = new RawClient(reader.zaxUrl);
      expect(await client.start(started.clientToken)).toEqual(started);
      const verified = await client.verify(started);
      expect(await client.post('/prove', client.proofLines(verified))).toMatchObject({ status: 200 });
      expect(await client.call('count')).toBe(0);
    };
  },

  async 'a verified handshake can be proved'(writer) {
    const starter = new RawClient(writer.zaxUrl);
    const verified = await starter.verify(await starter.start());
    return async (reader) => {
      const client = new RawClient(reader.zaxUrl);
      expect(await client.post('/prove', client.proofLines(verified))).toMatchObject({ status: 200 });
      expect(await client.call('count')).toBe(0);
    };
  },

  async 'a spent nonce is still refused, while an unspent one of the same age is accepted'(writer) {
    const client = await loginAt(writer);
    const spent = client.lines({ cmd: 'count' });
    const unspent = client.lines({ cmd: 'count' });
    expect(await client.post('/command', spent)).toMatchObject({ status: 200 });
    return async (reader) => {
      const moved = sameSessionAt(reader, client);
      expect(await moved.post('/command', spent)).toMatchObject({ status: 400, reason: undefined });
      expect(await moved.post('/command', unspent)).toMatchObject({ status: 200 });
    };
  },

  async 'mail keeps its order, ids, senders, times and cursor, and can be deleted by id'(writer) {
    const [alice, carol, bob] = [await loginAt(writer), await loginAt(writer), await loginAt(writer)];
    // Base64 and other text are stored differently, and so are small and large bodies.
    const sent = [
      { sender: alice, data: b64(randomBytes(40)), nonce: someId() },
      { sender: carol, data: 'plain "text" é', nonce: someId() },
      { sender: alice, data: b64(randomBytes(50_000)), nonce: 'a plain id' },
      { sender: carol, data: 'the last', nonce: 'another plain id' },
    ];
    for (const { sender, data, nonce } of sent) await sender.upload(bob, data, nonce);
    const whole = await bob.call('fetch');
    const { cursor } = await bob.call('fetch', { count: 2 });
    return async (reader) => {
      const recipient = sameSessionAt(reader, bob);
      expect(await recipient.call('download')).toMatchObject(
        sent.map(({ sender, data, nonce }) => ({ from: sender.hpk, data, nonce, kind: 'message' })),
      );
      expect(await recipient.call('fetch')).toEqual(whole);
      expect(await recipient.call('download', { from: [carol.hpk] })).toMatchObject([
        { data: sent[1].data },
        { data: sent[3].data },
      ]);

      await sameSessionAt(reader, alice).upload(bob, 'newer');
      const { messages } = await recipient.call('fetch', { after: cursor });
      expect(messages.map(({ data }) => data)).toEqual([sent[2].data, sent[3].data, 'newer']);
      expect(await recipient.call('delete', { payload: sent.map(({ nonce }) => nonce) })).toBe('1');
    };
  },

  async 'a storage token still names its message, and a retried upload is not stored twice'(writer) {
    const [alice, bob] = [await loginAt(writer), await loginAt(writer)];
    const id = someId();
    const token = await alice.upload(bob, 'once', id);
    return async (reader) => {
      const [sender, recipient] = [sameSessionAt(reader, alice), sameSessionAt(reader, bob)];
      const secondsLeft = Number(await sender.call('messageStatus', { token }));
      expect(secondsLeft).toBeGreaterThan(MESSAGE_LIFE_SECONDS - 3600);
      expect(secondsLeft).toBeLessThanOrEqual(MESSAGE_LIFE_SECONDS);
      expect(await sender.upload(bob, 'once', id)).toBe(token);
      expect(await recipient.downloadTexts()).toEqual(['once']);
      expect(await recipient.call('delete', { payload: [token] })).toBe('0');
      expect(await sender.call('messageStatus', { token })).toBe(NO_SUCH_MESSAGE);
    };
  },

  async 'a half-uploaded file can be finished, and downloads byte for byte'(writer) {
    const [alice, bob] = [await loginAt(writer), await loginAt(writer)];
    const chunks = [randomBytes(100_000), randomBytes(70_000), randomBytes(300)];
    const size = Buffer.concat(chunks).length;
    const file = await alice.startFile(bob, size);
    const { uploadID } = file;
    // The last chunk comes early, so that the header has to remember it.
    await alice.sendChunk(file, 0, chunks[0]);
    await alice.sendChunk(file, 2, chunks[2], true);
    const halfStatus = await alice.call('fileStatus', { uploadID });
    expect(halfStatus).toMatchObject({ status: 'UPLOADING', file_size: size });
    return async (reader) => {
      const [sender, recipient] = [sameSessionAt(reader, alice), sameSessionAt(reader, bob)];
      expect(await sender.call('fileStatus', { uploadID })).toEqual(halfStatus);
      expect(await recipient.sendChunk(file, 1, chunks[1])).toEqual({ status: 'NOT_FOUND' });
      expect(await sender.sendChunk(file, 1, chunks[1])).toEqual({ status: 'OK' });
      expect(await recipient.call('fileStatus', { uploadID })).toMatchObject({
        status: 'COMPLETE',
        total_chunks: chunks.length,
      });

      const [notice] = await recipient.call('download');
      expect(notice).toMatchObject({ kind: 'file', from: alice.hpk });
      expect(JSON.parse(notice.data)).toMatchObject({ uploadID });
      for (const [part, bytes] of chunks.entries()) {
        const { nonce, chunk } = await recipient.call('downloadFileChunk', { uploadID, part });
        expect({ nonce, intact: chunk.equals(bytes) }).toEqual({ nonce: `nonce ${part}`, intact: true });
      }
    };
  },

  async 'a Zax webhook registration wakes its device'(writer, wakeService) {
    const device = wakeService.device();
    const recipient = await registerForWake(writer, device.webhook);
    return async (reader) => {
      await (await loginAt(reader)).upload(recipient, 'wake up');
      await device.woken();
    };
  },

  async 'a Web Push registration wakes its device, under the VAPID key that it subscribed to'(
    writer,
    wakeService,
  ) {
    const device = wakeService.device();
    const keys = {
      p256dh: createECDH('prime256v1').generateKeys('base64url'),
      auth: randomBytes(16).toString('base64url'),
    };
    const recipient = await registerForWake(writer, { ...device.webpush, keys });
    const { wake } = await (await fetch(`${writer.zaxUrl}/info`)).json();
    return async (reader) => {
      await (await loginAt(reader)).upload(recipient, 'wake up');
      const [{ headers }] = await device.woken();
      expect(headers['content-encoding']).toBe('aes128gcm');
      expect(openVapid(headers.authorization).vapidKey).toBe(wake.vapidKey);
    };
  },

  async 'a device that was just woken is not woken again within the interval'(writer, wakeService) {
    const device = wakeService.device();
    const recipient = await registerForWake(writer, device.webhook);
    await (await loginAt(writer)).upload(recipient, 'first');
    await device.woken();
    return async (reader) => {
      const sender = await loginAt(reader);
      await sender.upload(recipient, 'second');
      // Wake-ups that were queued later have come, so one without the pause would have come too.
      for (const later of [wakeService.device(), wakeService.device()]) {
        await sender.upload(await registerForWake(reader, later.webhook), 'later');
        await later.woken();
      }
      expect(device.got()).toHaveLength(1);
    };
  },
};
