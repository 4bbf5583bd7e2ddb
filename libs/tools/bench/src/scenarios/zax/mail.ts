import { MAX_MESSAGES_PER_COMMAND } from '@waystation/zax';
import { type LoadSetup, type Scenario, type Workload, acrossLanes, cyclicItem } from '../scenario.js';
import { type Delivered, ZaxDevice, expectThat } from './device.js';
import { MailLoad, ZAX } from './mail-load.js';

export const handshake: Scenario = {
  ...ZAX,
  summary: 'A new device logs in: three requests',
  async prepare(setup) {
    const load = await MailLoad.open(setup);
    return { operate: (lane) => new ZaxDevice().logIn(load.lane(lane).http) };
  },
};

export const upload: Scenario = {
  ...ZAX,
  summary: 'One message is stored',
  async prepare(setup) {
    const load = await MailLoad.open(setup);
    return { operate: (lane) => load.post(lane), audit: () => load.audit() };
  },
};

const BATCH_MESSAGES = 50;

export const batch: Scenario = {
  ...ZAX,
  summary: `${BATCH_MESSAGES} messages are stored by one request`,
  defaults: { warmUp: 500 },
  relayFlags: ['--capacity', '4GiB'],
  async prepare(setup) {
    const load = await MailLoad.open(setup);
    return { operate: (lane) => load.post(lane, BATCH_MESSAGES), audit: () => load.audit() };
  },
};

export const count: Scenario = {
  ...ZAX,
  summary: 'A full mailbox is counted',
  prepare: (setup) =>
    readers(setup, { cmd: 'count' }, (reply) => expectThat(reply === setup.perMailbox, 'wrong count')),
};

export const download: Scenario = {
  ...ZAX,
  summary: 'Up to 100 messages are downloaded',
  defaults: { warmUp: 1000 },
  prepare: (setup) =>
    readers(setup, { cmd: 'download' }, (reply, payload) => {
      const messages = reply as Delivered[];
      // A relay may stop early at a limit on bytes, which is at least half a mebibyte.
      const least = Math.min(setup.perMailbox, MAX_MESSAGES_PER_COMMAND, 2 ** 19 / (payload.length + 256));
      expectThat(messages.length >= least, 'messages missing');
      expectThat(
        messages.every(({ data }) => data === payload),
        'wrong message',
      );
    }),
};

/** Each lane reads a full mailbox of its own. */
async function readers(
  setup: LoadSetup,
  command: object,
  check: (reply: unknown, payload: string) => void,
): Promise<Workload> {
  const load = await MailLoad.open(setup, Math.max(setup.preload, setup.inFlight * setup.perMailbox));
  const owners = load.mailboxes.slice(0, setup.inFlight).map(({ owner }) => owner);
  await acrossLanes(owners.length, setup.inFlight, (i) => cyclicItem(owners, i).logIn(load.lane(i).http));
  return {
    operate: async (lane) =>
      check(await cyclicItem(owners, lane).ask(load.lane(lane).http, command), load.payload),
    audit: () => load.audit(),
  };
}
