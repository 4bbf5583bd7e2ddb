import { LINE_END } from '@waystation/zax';
import type { HttpConnection } from '../http-connection.js';
import { type LoadSetup, type Scenario, type Workload, cyclicItem } from '../scenario.js';
import { ZaxDevice, expectThat, newId, newPayload } from './device.js';
import { MailLoad, ZAX } from './mail-load.js';

const CHUNKS_PER_FILE = 16;

/** Sends one file after another to itself, and deletes each once the relay has confirmed all its bytes. */
export class FileSender {
  lost = 0;
  #file: { readonly uploadID: string; readonly notice: string; parts: number } | undefined;

  constructor(
    private readonly http: HttpConnection,
    private readonly size: number,
    /** The last line of each request. */
    private readonly chunkLine: Buffer,
    private readonly device = new ZaxDevice(),
  ) {}

  async sendChunk(): Promise<void> {
    if (this.#file?.parts === CHUNKS_PER_FILE) await this.finish();
    this.#file ??= await this.#start();
    const file = this.#file;
    const { uploadID, parts: part } = file;
    const last = part === CHUNKS_PER_FILE - 1 ? { last_chunk: true } : {};
    const command = { cmd: 'uploadFileChunk', uploadID, part, nonce: newId(), ...last };
    const reply = (await this.device.ask(this.http, command, this.chunkLine)) as { status: string };
    expectThat(reply.status === 'OK', 'chunk not stored');
    file.parts++;
  }

  /** Reads the latest chunk back. */
  async compare(): Promise<void> {
    if (!this.#file?.parts) return;
    const command = { cmd: 'downloadFileChunk', uploadID: this.#file.uploadID, part: this.#file.parts - 1 };
    const reply = await this.device.send(this.http, JSON.stringify(command));
    if (!reply.trimEnd().endsWith(this.chunkLine.toString('latin1'))) this.lost++;
  }

  async finish(): Promise<void> {
    if (!this.#file) return;
    const { uploadID, notice, parts } = this.#file;
    this.#file = undefined;
    const status = (await this.device.ask(this.http, { cmd: 'fileStatus', uploadID })) as {
      bytes_stored?: number;
    };
    this.lost += Math.max(0, parts - Math.floor((status.bytes_stored ?? 0) / this.size));
    await this.device.ask(this.http, { cmd: 'deleteFile', uploadID });
    await this.device.send(this.http, JSON.stringify({ cmd: 'delete', payload: [notice] }));
  }

  async #start() {
    const notice = newId();
    const { uploadID } = (await this.device.ask(this.http, {
      cmd: 'startFileUpload',
      to: this.device.hpk,
      file_size: this.size * CHUNKS_PER_FILE,
      metadata: { ctext: newPayload(128), nonce: notice },
    })) as { uploadID: string };
    return { uploadID, notice, parts: 0 };
  }
}

export const file: Scenario = {
  ...ZAX,
  summary: 'One chunk of a file is stored',
  defaults: { size: 512_000, warmUp: 500 },
  prepare: async (setup) => workloadOf(await openSenders(setup), (sender) => sender.sendChunk()),
};

export const fileDownload: Scenario = {
  ...file,
  summary: 'One chunk of a file is downloaded',
  async prepare(setup) {
    const senders = await openSenders(setup);
    await Promise.all(senders.map((sender) => sender.sendChunk()));
    return workloadOf(senders, (sender) => sender.compare());
  },
};

async function openSenders(setup: LoadSetup): Promise<FileSender[]> {
  const load = await MailLoad.open(setup);
  const chunkLine = Buffer.from(LINE_END + newPayload(setup.size));
  return Array.from(
    { length: setup.inFlight },
    (_, lane) => new FileSender(load.lane(lane).http, setup.size, chunkLine),
  );
}

function workloadOf(senders: FileSender[], operate: (sender: FileSender) => Promise<void>): Workload {
  return {
    operate: (lane) => operate(cyclicItem(senders, lane)),
    async audit() {
      await Promise.all(senders.map((sender) => sender.compare().then(() => sender.finish())));
      return { lost: senders.reduce((lost, sender) => lost + sender.lost, 0) };
    },
  };
}
