import { HttpConnection } from '../http-connection.js';
import { type Audit, type Scenario, type Stage, acrossLanes, inTurn } from '../scenario.js';
import { Device, newPayload } from './device.js';

/** A relay takes 1,000 messages and 16 MiB from one sender for one mailbox, by default. */
const SENDER_MESSAGES = 1000;
const SENDER_BYTES = 15 * 2 ** 20;

export const ZAX = { roles: ['zax-relay'], floor: 'H' } as const satisfies Partial<Scenario>;

export interface Mailbox {
  readonly owner: Device;
  acknowledged: number;
}

interface Lane {
  readonly http: HttpConnection;
  sender: Device;
  last: { readonly mailbox?: Mailbox; sent: number };
}

/** Gives each lane a connection and a sender, and fills one mailbox after another. */
export class Postroom {
  readonly payload: string;
  readonly mailboxes: Mailbox[] = [];
  readonly #lanes: Lane[];
  #posted = 0;

  private constructor(private readonly stage: Stage) {
    this.payload = newPayload(stage.size);
    this.#lanes = Array.from({ length: stage.inFlight }, (_, lane) => ({
      http: new HttpConnection(inTurn(stage.urls, lane)),
      sender: new Device(),
      last: { sent: 0 },
    }));
  }

  static async open(stage: Stage, messages = stage.preload): Promise<Postroom> {
    const room = new Postroom(stage);
    await acrossLanes(stage.inFlight, stage.inFlight, (i) => room.lane(i).sender.logIn(room.lane(i).http));
    await acrossLanes(messages, stage.inFlight, (_, lane) => room.post(lane));
    return room;
  }

  lane(index: number): Readonly<Pick<Lane, 'http' | 'sender'>> {
    return inTurn(this.#lanes, index);
  }

  async post(index: number): Promise<void> {
    const lane = inTurn(this.#lanes, index);
    const place = Math.floor(this.#posted++ / this.stage.perMailbox);
    const mailbox = (this.mailboxes[place] ??= { owner: new Device(), acknowledged: 0 });
    if (lane.last.mailbox !== mailbox) lane.last = { mailbox, sent: 0 };
    if (++lane.last.sent > Math.min(SENDER_MESSAGES, SENDER_BYTES / this.payload.length)) {
      [lane.sender, lane.last] = [new Device(), { mailbox, sent: 1 }];
    }
    await lane.sender.upload(lane.http, mailbox.owner.hpk, this.payload);
    mailbox.acknowledged++;
  }

  /** Logs in to every mailbox, and compares what waits there with what was acknowledged. */
  async audit(): Promise<Required<Pick<Audit, 'lost' | 'stored'>>> {
    let [lost, stored] = [0, 0];
    await acrossLanes(this.mailboxes.length, this.stage.inFlight, async (index, lane) => {
      const { owner, acknowledged } = inTurn(this.mailboxes, index);
      const waiting = await owner.logIn(this.lane(lane).http);
      stored += waiting;
      lost += Math.max(0, acknowledged - waiting);
    });
    return { lost, stored };
  }
}
