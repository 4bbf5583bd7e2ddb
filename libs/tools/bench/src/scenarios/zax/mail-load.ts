import { HttpConnection } from '../http-connection.js';
import { type Audit, type LoadSetup, type Scenario, acrossLanes, cyclicItem } from '../scenario.js';
import { ZaxDevice, newPayload } from './device.js';

/** A relay takes 1,000 messages and 16 MiB from one sender for one mailbox, by default. */
const SENDER_MESSAGES = 1000;
const SENDER_BYTES = 15 * 2 ** 20;

export const ZAX = { roles: ['zax-relay'], floor: 'H' } as const satisfies Partial<Scenario>;

export interface FilledMailbox {
  readonly owner: ZaxDevice;
  acknowledged: number;
}

interface SenderLane {
  readonly http: HttpConnection;
  sender: ZaxDevice;
  last: { readonly mailbox?: FilledMailbox; sent: number };
}

/** Gives each lane a connection and a sender, and fills one mailbox after another. */
export class MailLoad {
  readonly payload: string;
  readonly mailboxes: FilledMailbox[] = [];
  readonly #lanes: SenderLane[];
  #posted = 0;

  private constructor(private readonly setup: LoadSetup) {
    this.payload = newPayload(setup.size);
    this.#lanes = Array.from({ length: setup.inFlight }, (_, lane) => ({
      http: new HttpConnection(cyclicItem(setup.urls, lane)),
      sender: new ZaxDevice(),
      last: { sent: 0 },
    }));
  }

  static async open(setup: LoadSetup, messages = setup.preload): Promise<MailLoad> {
    const load = new MailLoad(setup);
    await acrossLanes(setup.inFlight, setup.inFlight, (i) => load.lane(i).sender.logIn(load.lane(i).http));
    await acrossLanes(messages, setup.inFlight, (_, lane) => load.post(lane));
    return load;
  }

  lane(index: number): Readonly<Pick<SenderLane, 'http' | 'sender'>> {
    return cyclicItem(this.#lanes, index);
  }

  /** More than one message go as a batch. */
  async post(index: number, messages = 1): Promise<void> {
    const lane = cyclicItem(this.#lanes, index);
    const place = Math.floor(this.#posted / Math.max(messages, this.setup.perMailbox));
    this.#posted += messages;
    this.mailboxes[place] ??= { owner: new ZaxDevice(), acknowledged: 0 };
    const mailbox = this.mailboxes[place];
    if (lane.last.mailbox !== mailbox) lane.last = { mailbox, sent: 0 };
    lane.last.sent += messages;
    if (lane.last.sent > Math.min(SENDER_MESSAGES, SENDER_BYTES / this.payload.length)) {
      lane.sender = new ZaxDevice();
      lane.last = { mailbox, sent: messages };
    }
    const { sender, http } = lane;
    if (messages === 1) await sender.upload(http, mailbox.owner.hpk, this.payload);
    else await sender.uploadBatch(http, mailbox.owner.hpk, this.payload, messages);
    mailbox.acknowledged += messages;
  }

  /** Logs in to every mailbox, and compares what waits there with what was acknowledged. */
  async audit(): Promise<Required<Pick<Audit, 'lost' | 'stored'>>> {
    let lost = 0;
    let stored = 0;
    await acrossLanes(this.mailboxes.length, this.setup.inFlight, async (index, lane) => {
      const { owner, acknowledged } = cyclicItem(this.mailboxes, index);
      const waiting = await owner.logIn(this.lane(lane).http);
      stored += waiting;
      lost += Math.max(0, acknowledged - waiting);
    });
    return { lost, stored };
  }
}
