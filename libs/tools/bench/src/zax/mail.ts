import { MAX_MESSAGES_PER_COMMAND } from '@waystation/zax';
import { type Scenario, type Stage, type Workload, acrossLanes, inTurn } from '../scenario.js';
import { type Delivered, Device, expectThat } from './device.js';
import { Postroom, ZAX } from './postroom.js';

export const handshake: Scenario = {
  ...ZAX,
  summary: 'A new device logs in: three requests',
  async prepare(stage) {
    const room = await Postroom.open(stage);
    return { operate: (lane) => new Device().logIn(room.lane(lane).http) };
  },
};

export const upload: Scenario = {
  ...ZAX,
  summary: 'One message is stored',
  async prepare(stage) {
    const room = await Postroom.open(stage);
    return { operate: (lane) => room.post(lane), audit: () => room.audit() };
  },
};

export const count: Scenario = {
  ...ZAX,
  summary: 'A full mailbox is counted',
  prepare: (stage) =>
    readers(stage, { cmd: 'count' }, (reply) => expectThat(reply === stage.perMailbox, 'wrong count')),
};

export const download: Scenario = {
  ...ZAX,
  summary: 'Up to 100 messages are downloaded',
  defaults: { warmUp: 1000 },
  prepare: (stage) =>
    readers(stage, { cmd: 'download' }, (reply, payload) => {
      const messages = reply as Delivered[];
      // A relay may stop early at a limit on bytes, which is at least half a mebibyte.
      const least = Math.min(stage.perMailbox, MAX_MESSAGES_PER_COMMAND, 2 ** 19 / (payload.length + 256));
      expectThat(messages.length >= least, 'messages missing');
      expectThat(
        messages.every(({ data }) => data === payload),
        'wrong message',
      );
    }),
};

/** Each lane reads a full mailbox of its own. */
async function readers(
  stage: Stage,
  command: object,
  check: (reply: unknown, payload: string) => void,
): Promise<Workload> {
  const room = await Postroom.open(stage, Math.max(stage.preload, stage.inFlight * stage.perMailbox));
  const owners = room.mailboxes.slice(0, stage.inFlight).map(({ owner }) => owner);
  await acrossLanes(owners.length, stage.inFlight, (i) => inTurn(owners, i).logIn(room.lane(i).http));
  return {
    operate: async (lane) =>
      check(await inTurn(owners, lane).ask(room.lane(lane).http, command), room.payload),
    audit: () => room.audit(),
  };
}
