// Each case sends traffic from the side `near` to the side `far`, which runs another build.
import { blobPeer, randomBlob } from '../../../ssb-pub/blob-peers';
import { Author } from '../../../ssb-pub/support';
import { eventually } from '../../../support/wait';
import { admitToPub, inviteToPub, pubAt } from '../../drivers/pub';

/** A pub also reads its store once a second unasked. That cannot explain this many arrivals in a row in the limit. */
const LIVE_MESSAGES = 40;
const LIVE_LIMIT_MS = 30_000;

export const PUB_TRAFFIC = {
  async 'a live stream carries each message of a feed'(near, far) {
    const { author, session } = await admitToPub(near.front);
    const reader = await pubAt(far.front).ebt();
    await reader.noted(author.id, 0);
    reader.send({ [author.id]: 0 });
    await eventually(() => {
      if (reader.messages.length === LIVE_MESSAGES) return true;
      if (reader.messages.length === author.values.length) session.send(author.publish());
      return false;
    }, LIVE_LIMIT_MS);
    expect(reader.messages).toEqual(author.values);
  },

  async 'a want is met by a peer of the other replica'(near, far) {
    const [wanter, supplier] = [await blobPeer(near.front), await blobPeer(far.front)];
    const blob = randomBlob(150_000);
    wanter.say({ [blob.id]: -1 });
    await eventually(() => supplier.heard[blob.id] === -2);
    await supplier.offer(blob);
    await eventually(() => wanter.heard[blob.id] === blob.bytes.length);
    expect((await wanter.get(blob.id)).equals(blob.bytes)).toBe(true);
  },

  async "an invite that both redeem at once is not overspent, and the pub's feed stays one chain"(near, far) {
    const pubs = [pubAt(near.front), pubAt(far.front)];
    const invite = await inviteToPub(near.front, { uses: 5 });
    const outcomes = await Promise.allSettled(
      Array.from({ length: 8 }, (_, i) => pubs[i % 2].redeem(invite, new Author().id)),
    );
    const follows = outcomes.filter(({ status }) => status === 'fulfilled').map(({ value }) => value);
    expect(follows).toHaveLength(5);

    await pubs[1].holds(pubs[1].id, Math.max(...follows.map(({ value }) => value.sequence)));
    const feed = await pubs[1].history(pubs[1].id, { keys: true });
    const ids = feed.map(({ key }) => key);
    expect(ids).toEqual(expect.arrayContaining(follows.map(({ key }) => key)));
    expect(feed.map(({ value }) => value.previous)).toEqual([null, ...ids.slice(0, -1)]);
  },
};
