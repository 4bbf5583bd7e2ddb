import { randomBytes } from 'node:crypto';
import { RawClient, b64, h2, meetsDifficulty, nonceAt, solve, someId } from './raw-client';
import { DEPLOYMENTS } from './relays';

const statusesOf = async (replies) => (await Promise.all(replies)).map(({ status }) => status).sort();

describe.each(Object.keys(DEPLOYMENTS))('%s', (deployment) => {
  let urls, alice, bob, eve;
  beforeAll(async () => ({ urls } = await DEPLOYMENTS[deployment]({ rateLimits: 'off' })));
  beforeEach(async () => ([alice, bob, eve] = await Promise.all([1, 2, 3].map(() => RawClient.login(urls)))));

  describe('logging in', () => {
    test('start and verify give the same answer when repeated, also at once', async () => {
      const token = randomBytes(32);
      const started = await Promise.all([1, 2, 3, 4].map(() => alice.start(token)));
      const verified = await Promise.all(started.map((handshake) => alice.verify(handshake)));
      expect(verified).toEqual(Array(4).fill({ ...verified[0], difficulty: 2 }));
      expect(await alice.start(token)).toEqual(started[0]);
      expect((await alice.post('/prove', alice.proofLines(verified[0]))).text).toBe('0');
      expect((await alice.start(token)).relayToken).not.toEqual(started[0].relayToken);
    });

    test.each(['/prove/', '/prove_hpk', '/prove_hpk/', '/prove_hpj/'])(
      "%s takes the paper's field, LF and a final newline",
      async (route) => {
        await bob.upload(alice, 'waiting');
        const handshake = await alice.verify(await alice.start());
        expect(
          (await alice.post(route, `${alice.proofLines(handshake, { field: 'sign' }).join('\n')}\n`)).text,
        ).toBe('1');
        expect((await alice.post('/command/', `${alice.lines({ cmd: 'count' }).join('\n')}\n`)).status).toBe(
          200,
        );
      },
    );

    test('a wrong answer or proof is refused, and may be retried', async () => {
      const started = await alice.start();
      const wrong = Array.from({ length: 50 }, () => randomBytes(32)).find(
        (answer) => !meetsDifficulty(h2(started.clientToken, started.relayToken, answer), 2),
      );
      expect((await alice.post('/verify_session', [started.id, b64(wrong)])).status).toBe(401);
      expect(
        (await alice.post('/prove', alice.proofLines({ ...started, relayKey: bob.identity.publicKey })))
          .status,
      ).toBe(401);

      const handshake = await alice.verify(started);
      const prove = (options) => alice.post('/prove', alice.proofLines(handshake, options));
      const nonce = nonceAt();
      expect((await prove({ signature: randomBytes(32) })).status).toBe(401);
      expect((await prove({ inner: nonce, outer: nonce })).status).toBe(400);
      expect(await prove({ inner: nonceAt(-300) })).toMatchObject({ status: 400, reason: 'clock-skew' });
      expect((await prove({ outer: nonce })).status).toBe(200);
      expect((await alice.send({ cmd: 'count' }, { nonce })).status).toBe(400);
      expect((await prove()).status).toBe(401);
      expect((await alice.post('/verify_session', [started.id, b64(solve(started))])).status).toBe(401);
    });

    test('of concurrent copies of a proof or a command, exactly one is accepted', async () => {
      const proof = alice.proofLines(await alice.verify(await alice.start()));
      const copies = (path, lines) => statusesOf(Array.from({ length: 8 }, () => alice.post(path, lines)));
      expect((await copies('/prove', proof)).filter((status) => status === 200)).toHaveLength(1);
      expect(await copies('/command', alice.lines({ cmd: 'upload', to: bob.hpk, payload: 'once' }))).toEqual([
        200,
        ...Array(7).fill(400),
      ]);
      expect(await bob.call('count')).toBe(1);
    });

    test('a new login ends the old session on every replica, which then looks like no session', async () => {
      await Promise.all(urls.map(() => alice.call('count')));
      const again = await RawClient.login(urls[0], { identity: alice.identity });
      const replaced = await Promise.all([...urls, ...urls].map(() => alice.send({ cmd: 'count' })));
      const stranger = await alice.post(
        '/command',
        alice.lines({ cmd: 'count' }).with(0, b64(randomBytes(32))),
      );
      const visible = ({ headers, ...rest }) => ({ ...rest, ...headers, date: undefined });
      expect(stranger.status).toBe(401);
      for (const reply of replaced) expect(visible(reply)).toEqual(visible(stranger));
      again.urls = urls;
      expect(await Promise.all(urls.map(() => again.call('count')))).toEqual(urls.map(() => 0));
    });

    test('a nonce may be three minutes off, and junk does not use it up', async () => {
      expect(
        await statusesOf(
          [-170, 170].map((offset) => alice.send({ cmd: 'count' }, { nonce: nonceAt(offset) })),
        ),
      ).toEqual([200, 200]);
      for (const offset of [-190, 190]) {
        expect(await alice.send({ cmd: 'count' }, { nonce: nonceAt(offset) })).toMatchObject({
          status: 400,
          reason: 'clock-skew',
        });
      }
      const lines = alice.lines({ cmd: 'count' });
      expect((await eve.post('/command', lines.with(2, b64(randomBytes(40))))).status).toBe(401);
      expect((await alice.post('/command', lines)).status).toBe(200);
    });
  });

  describe('messages', () => {
    test('a message has the deployed form, and stays until it is deleted', async () => {
      const nonce = someId();
      await alice.upload(bob, 'c2VjcmV0', nonce);
      await alice.call('upload', { to: bob.hpk, payload: 'plain \udc00 é' });
      const [first, second] = await bob.call('download');
      expect(first).toEqual({
        data: 'c2VjcmV0',
        time: expect.closeTo(Date.now() / 1000, -2),
        from: alice.hpk,
        nonce,
        kind: 'message',
      });
      expect(second).toMatchObject({ data: 'plain \udc00 é', nonce: expect.stringMatching(/^.{32}$/) });
      expect(await eve.call('delete', { payload: [nonce] })).toBe('0');
      expect(await bob.call('delete', { payload: [] })).toBe('2');
      expect(await bob.call('delete', { payload: [nonce, someId()] })).toBe('1');
      expect(await bob.call('delete', { ids: [second.nonce] })).toBe('0');
    });

    test("the paper's upload is stored as base64, and its token deletes it", async () => {
      const token = await alice.call('upload', { to: bob.hpk, nonce_id: [4, 5, 6], payload: [1, 2, 3] });
      expect(await bob.call('download')).toMatchObject([{ data: 'AQID', nonce: 'BAUG' }]);
      await eve.call('delete', { ids: [token] });
      expect(await bob.call('count')).toBe(1);
      expect(await bob.call('delete', { ids: [token] })).toBe('0');
    });

    test('download keeps order in a large mailbox, and obeys start, count and from', async () => {
      const texts = Array.from({ length: 530 }, (_, i) => `message ${i}`);
      for (const [i, text] of texts.entries()) await (i % 100 === 7 ? eve : alice).upload(bob, text);
      const pages = await Promise.all(
        [0, 100, 200, 300, 400, 500, 600].map((start) => bob.downloadTexts({ start })),
      );
      expect(pages.flat()).toEqual(texts);
      expect(await bob.downloadTexts({ start: 3, count: 1 })).toEqual(['message 3']);
      expect(await bob.downloadTexts({ count: 500 })).toHaveLength(100);
      expect(await bob.downloadTexts({ from: [eve.hpk], start: 1, count: 2 })).toEqual([
        'message 107',
        'message 207',
      ]);
    });

    test('a download is bounded in bytes, and the largest message gets through', async () => {
      const large = '.'.repeat(767_000);
      for (const text of [large, large, 'small']) await alice.upload(bob, text);
      expect(await bob.downloadTexts()).toEqual([large]);
      expect(await bob.downloadTexts({ start: 1 })).toEqual([large, 'small']);
    });

    test("an id replaces only its own sender's message, under the same token", async () => {
      const nonce = someId();
      const token = await alice.upload(bob, 'first', nonce);
      expect(await alice.upload(bob, 'second', nonce)).toBe(token);
      expect(await eve.upload(bob, 'forged', nonce)).not.toBe(token);
      expect(await bob.downloadTexts()).toEqual(['second', 'forged']);
    });

    test('only the sender gets the status of a message', async () => {
      const nonce = someId();
      const token = await alice.upload(bob, 'text', nonce);
      expect(Buffer.from(token, 'base64')).toHaveLength(32);
      expect(Number(await alice.call('messageStatus', { token }))).toBeCloseTo(432_000, -2);
      expect(await eve.call('messageStatus', { token })).toBe('-2');
      await bob.call('delete', { payload: [nonce] });
      expect(await alice.call('messageStatus', { token })).toBe('-2');
    });

    test('entropy comes plain, as base64 of JSON', async () => {
      const draw = async () => JSON.parse(atob(await alice.call('getEntropy', { size: 1000 }))).entropy;
      const entropy = await draw();
      expect(Buffer.from(entropy, 'base64')).toHaveLength(1000);
      expect(await draw()).not.toBe(entropy);
    });
  });

  describe('files', () => {
    const statusOf = (client, { uploadID }) => client.call('fileStatus', { uploadID });

    test('a file is announced, and complete only when every part is there', async () => {
      const nonce = someId();
      const file = await alice.startFile(bob, 300, nonce);
      const [notice] = await bob.call('download');
      expect(file.max_chunk_size).toBe(512_000);
      expect(notice).toMatchObject({ kind: 'file', nonce, from: alice.hpk });
      expect(JSON.parse(notice.data)).toEqual({ ctext: 'bWV0YQ==', nonce, uploadID: file.uploadID });
      expect(Number(await alice.call('messageStatus', { token: file.storage_token }))).toBeCloseTo(
        604_800,
        -2,
      );
      expect(await statusOf(bob, file)).toEqual({
        status: 'START',
        file_size: 300,
        bytes_stored: 0,
        total_chunks: 0,
      });

      const chunks = [0, 1, 2].map(() => randomBytes(116));
      for (const part of [2, 0, 0]) {
        expect(await alice.sendChunk(file, part, chunks[part], part === 2)).toEqual({ status: 'OK' });
      }
      expect(await statusOf(bob, file)).toEqual({
        status: 'UPLOADING',
        file_size: 300,
        bytes_stored: 232,
        total_chunks: 3,
      });
      await expect(bob.call('downloadFileChunk', { uploadID: file.uploadID, part: 1 })).rejects.toThrow(
        '400',
      );
      await alice.sendChunk(file, 1, chunks[1]);
      expect(await statusOf(alice, file)).toEqual({
        status: 'COMPLETE',
        file_size: 300,
        bytes_stored: 348,
        total_chunks: 3,
      });
      expect(await bob.call('downloadFileChunk', { uploadID: file.uploadID, part: 1 })).toEqual({
        nonce: 'nonce 1',
        chunk: chunks[1],
      });

      expect(await alice.startFile(bob, 300, nonce)).toEqual(file);
      expect([(await statusOf(bob, file)).status, await bob.call('count')]).toEqual(['START', 1]);
    });

    test('chunks sent in parallel are all kept', async () => {
      const file = await alice.startFile(bob, 40 * 20_000);
      await Promise.all(
        Array.from({ length: 40 }, (_, part) =>
          alice.sendChunk(file, part, randomBytes(20_016), part === 39),
        ),
      );
      expect(await statusOf(bob, file)).toMatchObject({
        status: 'COMPLETE',
        bytes_stored: 40 * 20_016,
        total_chunks: 40,
      });
    });

    test('the declared size bounds bytes and parts', async () => {
      const small = await alice.startFile(bob, 10);
      const large = await alice.startFile(bob, 1e6);
      await expect(alice.sendChunk(small, 0, randomBytes(27))).rejects.toThrow('400');
      await expect(alice.sendChunk(small, 10, randomBytes(1))).rejects.toThrow('400');
      await expect(alice.sendChunk(large, 100_000, randomBytes(1))).rejects.toThrow('400');
      await expect(alice.sendChunk(large, 0, randomBytes(512_001))).rejects.toThrow('400');
      await expect(alice.startFile(bob, 2 ** 30)).rejects.toThrow('400');
      expect(await alice.sendChunk(small, 0, randomBytes(26))).toEqual({ status: 'OK' });
      expect(await alice.sendChunk(large, 0, randomBytes(512_000))).toEqual({ status: 'OK' });
    });

    test('only the sender writes a file, and a stranger finds nothing', async () => {
      const file = await alice.startFile(bob, 100);
      const { uploadID } = file;
      const chunk = randomBytes(50);
      await alice.sendChunk(file, 0, chunk);
      for (const client of [bob, eve]) {
        expect(await client.sendChunk(file, 0, randomBytes(50))).toEqual({ status: 'NOT_FOUND' });
      }
      expect(await statusOf(eve, file)).toEqual({ status: 'NOT_FOUND', bytes_stored: 0 });
      for (const cmd of ['downloadFileChunk', 'deleteFile']) {
        expect(await eve.call(cmd, { uploadID, part: 0 })).toEqual({ status: 'NOT_FOUND' });
      }
      expect((await bob.call('downloadFileChunk', { uploadID, part: 0 })).chunk).toEqual(chunk);
    });

    test.each(['sender', 'recipient'])(
      "the %s's delete removes the file for both, and leaves the notice",
      async (who) => {
        const file = await alice.startFile(bob, 100);
        await alice.sendChunk(file, 0, randomBytes(50), true);
        expect(
          await (who === 'sender' ? alice : bob).call('deleteFile', { uploadID: file.uploadID }),
        ).toEqual({ status: 'OK' });
        for (const client of [alice, bob]) expect((await statusOf(client, file)).status).toBe('NOT_FOUND');
        expect(await alice.sendChunk(file, 1, randomBytes(50))).toEqual({ status: 'NOT_FOUND' });
        expect(await bob.call('count')).toBe(1);
      },
    );
  });
});
