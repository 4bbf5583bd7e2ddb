import { randomInt } from 'node:crypto';
import { LINE_END } from '@waystation/zax';
import type { WebSocket } from 'ws';
import { HttpConnection } from '../http-connection.js';
import {
  type Audit,
  type LoadSetup,
  type Scenario,
  type Workload,
  acrossLanes,
  cyclicItem,
} from '../scenario.js';
import { type Delivered, ZaxDevice, expectThat, newId, newPayload } from './device.js';
import { FileSender } from './file.js';
import { listen } from './listener.js';
import { MailLoad, ZAX } from './mail-load.js';

const MESSAGES_PER_VISIT = 2;
const PHOTO_BYTES = 200_000;
/** Each happens in one of this many visits. */
const ODDS = { logIn: 4, staysOnline: 5, photo: 50, replaced: 100 };

const happens = (event: keyof typeof ODDS): boolean => randomInt(ODDS[event]) === 0;

class Phone {
  readonly device = new ZaxDevice();
  /** Ids that the relay acknowledged, and that this phone has not looked for yet. */
  readonly owed = new Set<string>();
  /** Ids whose upload is still under way. One may be read before it is acknowledged. */
  readonly coming = new Set<string>();
  socket: WebSocket | undefined;
}

class PhoneCrowd implements Workload {
  readonly #phones: Phone[];
  /** Indexes of phones that no lane is using. */
  readonly #asleep: number[];
  readonly #photoLine = Buffer.from(LINE_END + newPayload(PHOTO_BYTES));
  #visits = 0;
  #lost = 0;

  constructor(
    private readonly setup: LoadSetup,
    private readonly load: MailLoad,
  ) {
    this.#phones = Array.from({ length: Math.max(setup.clients, setup.inFlight) }, () => new Phone());
    this.#asleep = [...this.#phones.keys()];
  }

  async operate(): Promise<void> {
    const index = cyclicItem(this.#asleep.splice(randomInt(this.#asleep.length), 1), 0);
    const http = new HttpConnection(cyclicItem(this.setup.urls, this.#visits++));
    try {
      const phone = cyclicItem(this.#phones, index);
      await this.#visit(phone, http);
      if (happens('replaced') && phone.owed.size + phone.coming.size === 0) this.#phones[index] = new Phone();
      else if (happens('staysOnline')) phone.socket = await listen(http.url, phone.device);
    } finally {
      http.close();
      this.#asleep.push(index);
    }
  }

  async audit(): Promise<Audit> {
    const owed = this.#phones.filter((phone) => phone.owed.size > 0);
    await acrossLanes(owed.length, this.setup.inFlight, async (index, lane) => {
      const phone = cyclicItem(owed, index);
      const { http } = this.load.lane(lane);
      await phone.device.logIn(http);
      await this.#readMail(phone, http);
    });
    const preloaded = await this.load.audit();
    return { lost: this.#lost + preloaded.lost };
  }

  async #visit(phone: Phone, http: HttpConnection): Promise<void> {
    phone.socket?.close();
    phone.socket = undefined;
    if (happens('logIn')) await phone.device.logIn(http);
    await this.#readMail(phone, http);
    for (let i = 0; i < MESSAGES_PER_VISIT; i++) await this.#write(phone, http);
    if (!happens('photo')) return;
    const sender = new FileSender(http, PHOTO_BYTES, this.#photoLine, phone.device);
    await sender.sendChunk();
    await sender.compare();
    await sender.finish();
    this.#lost += sender.lost;
  }

  async #write({ device }: Phone, http: HttpConnection): Promise<void> {
    const friend = cyclicItem(this.#phones, randomInt(this.#phones.length));
    const id = newId();
    friend.coming.add(id);
    try {
      await device.upload(http, friend.device.hpk, this.load.payload, id);
      if (friend.coming.has(id)) friend.owed.add(id);
    } finally {
      friend.coming.delete(id);
    }
  }

  /** Whatever was acknowledged before it began must be there. */
  async #readMail({ device, owed, coming }: Phone, http: HttpConnection): Promise<void> {
    const due = [...owed];
    for (let waiting = Number(await device.ask(http, { cmd: 'count' })); waiting > 0;) {
      const messages = (await device.ask(http, { cmd: 'download' })) as Delivered[];
      expectThat(messages.length > 0, 'messages missing');
      for (const { nonce, data } of messages) {
        if (data !== this.load.payload) continue;
        owed.delete(nonce);
        coming.delete(nonce);
      }
      await device.send(http, JSON.stringify({ cmd: 'delete', payload: messages.map(({ nonce }) => nonce) }));
      waiting -= messages.length;
    }
    this.#lost += due.filter((id) => owed.delete(id)).length;
  }
}

export const phones: Scenario = {
  roles: ZAX.roles,
  summary: 'A phone connects, reads its mail, writes to others and leaves',
  defaults: { warmUp: 1000 },
  prepare: async (setup) => new PhoneCrowd(setup, await MailLoad.open(setup)),
};
