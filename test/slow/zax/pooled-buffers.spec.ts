import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { onCleanup } from '../../support/cleanup';
import { eventually } from '../../support/wait';
import { RawClient } from '../../zax/raw-client';
import { DEPLOYMENTS } from '../../zax/relays';

const CHUNK_BYTES = 500_000;
/** More than the system's buffers take, so that the last replies wait in the relay. */
const STALLED_REPLIES = 24;

const requestOf = (lines) =>
  `POST /command HTTP/1.1\r\nHost: relay\r\nContent-Length: ${lines.join('\r\n').length}\r\n\r\n${lines.join('\r\n')}`;

test.each(Object.keys(DEPLOYMENTS))(
  '%s: no client gets the bytes of another, whoever stalls or hangs up',
  async (deployment) => {
    const { relays, urls } = await DEPLOYMENTS[deployment]({ rateLimits: 'off' });
    const open = async () => {
      const socket = connect(new URL(urls[0]).port, '127.0.0.1').on('error', () => {});
      onCleanup(() => socket.destroy());
      await once(socket, 'connect');
      return socket;
    };
    const [slow, gone, busy] = await Promise.all(
      [1, 2, 3].map(async () => {
        const client = await RawClient.login(urls[0]);
        const [file, chunk] = [await client.startFile(client, 2 * CHUNK_BYTES), randomBytes(CHUNK_BYTES)];
        await client.sendChunk(file, 0, chunk);
        const download = () => client.lines({ cmd: 'downloadFileChunk', uploadID: file.uploadID, part: 0 });
        const read = async (part) => (await client.call('downloadFileChunk', { ...file, part })).chunk;
        return { client, file, chunk, download, read, socket: await open() };
      }),
    );
    const churn = async () => {
      for (let i = 0; i < 12; i++) {
        const chunks = [0, 1].map(() => randomBytes(CHUNK_BYTES));
        await Promise.all(chunks.map((chunk, part) => busy.client.sendChunk(busy.file, part, chunk)));
        const read = await Promise.all([0, 1].map(busy.read));
        expect(read.map((chunk, part) => chunk.equals(chunks[part]))).toEqual([true, true]);
      }
    };

    for (const { socket, download } of [slow, gone]) {
      for (let i = 0; i < STALLED_REPLIES; i++) socket.write(requestOf(download()));
    }
    const served = () => relays[0].metric('zax_commands_total', { command: 'downloadFileChunk' });
    await eventually(async () => (await served()) >= STALLED_REPLIES);
    // An upload that stops half way holds a buffer that others have used.
    const late = { socket: await open(), chunk: randomBytes(CHUNK_BYTES) };
    const command = { cmd: 'uploadFileChunk', uploadID: slow.file.uploadID, part: 1, nonce: 'late' };
    const upload = requestOf(slow.client.lines(command, { chunk: late.chunk }));
    late.socket.write(upload.slice(0, 400_000));
    (await open()).end(upload.slice(0, 600_000));
    await churn();
    gone.socket.resetAndDestroy();
    await churn();

    late.socket.write(upload.slice(400_000));
    expect(String(await once(late.socket, 'data'))).toMatch(/^HTTP\/1.1 200/);
    expect((await slow.read(1)).equals(late.chunk)).toBe(true);
    let received = '';
    slow.socket.setEncoding('latin1').on('data', (text) => (received += text));
    const expected = slow.chunk.toString('base64');
    await eventually(() => received.length > STALLED_REPLIES * expected.length);
    const replyLength = received.indexOf('HTTP/1.1', 1);
    await eventually(() => received.length >= STALLED_REPLIES * replyLength);
    const replies = received
      .split('HTTP/1.1 200 OK')
      .slice(1)
      .map((reply) => reply.split('\r\n').slice(-3));
    expect(
      replies.map(([nonce, box, chunk]) => [slow.client.open(nonce, box).nonce, chunk === expected]),
    ).toEqual(Array(STALLED_REPLIES).fill(['nonce 0', true]));
  },
);
