import { setTimeout as sleep } from 'node:timers/promises';
import { AdminClient } from '@waystation/access/admin-client';
import { fetchWellKnown } from '@waystation/net/well-known';
import { type ClassicMessage, connect, createClassic, createIdentity } from '@waystation/scuttlebutt';
import { MESSAGES_PER_BATCH } from '../../load/floors.js';
import { ExpectedArrivals } from '../expected-arrivals.js';
import { type Scenario, cyclicItem } from '../scenario.js';

const TEXT = 'é word '.repeat(20);
const FOLLOW_TRIES = 100;
const FOLLOW_PAUSE_MS = 100;

export const pubIngest: Scenario = {
  roles: ['ssb-pub'],
  relayFlags: ['--ssb-pub-port', '0', '--ssb-pub-feed-quota', '4GiB'],
  summary: `A member uploads ${MESSAGES_PER_BATCH} messages by EBT, and the pub stores them`,
  floor: 'S',
  defaults: { inFlight: 2, warmUp: 20 },
  async prepare({ urls, inFlight, dataDir }) {
    if (!dataDir) throw new Error('it fills a pub for good, so it takes no --relay');
    const lanes = await Promise.all(
      Array.from({ length: inFlight }, (_, lane) => member(cyclicItem(urls, lane), dataDir)),
    );
    return { operate: (lane) => cyclicItem(lanes, lane)() };
  },
};

async function member(adminUrl: string, dataDir: string): Promise<() => Promise<void>> {
  const keys = createIdentity();
  const { hostname: adminHost, port } = new URL(adminUrl);
  const admin = new AdminClient({ adminHost, adminPort: Number(port), adminToken: undefined, dataDir });
  await admin.request('/ssb-pub/contacts', { stance: 'follow', feed: keys.id });
  const { ssbPub } = (await fetchWellKnown(adminUrl)) as {
    ssbPub: { address: string };
  };
  const join = async () =>
    (await connect(ssbPub.address, { identity: keys })).duplex('ebt.replicate', { version: 3 });
  const [writer, watcher] = await Promise.all([join(), join()]);

  // A peer that asks for no messages is sent a note whenever more of the feed is stored.
  const stored = new ExpectedArrivals<number>();
  let notes = 0;
  writer.listen({});
  watcher.listen({
    data(clock) {
      const note = (clock as Record<string, number | undefined>)[keys.id];
      if (note === undefined || note < 0) return;
      notes++;
      if (notes === 1) watcher.write({ [keys.id]: 1 });
      stored.arrived(note / 2);
    },
  });
  for (let tries = 0; notes === 0; tries++) {
    if (tries === FOLLOW_TRIES) throw new Error('the pub did not ask for the feed');
    await sleep(FOLLOW_PAUSE_MS);
  }

  let previous: ClassicMessage | undefined;
  return () => {
    for (let i = 0; i < MESSAGES_PER_BATCH; i++) {
      previous = createClassic({ keys, previous, content: { type: 'post', text: TEXT } });
      writer.write(previous.value);
    }
    return stored.wait(previous?.sequence ?? 0);
  };
}
