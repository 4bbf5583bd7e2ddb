// Each case stores something through `writer`, and gives a function that opens it through `reader`.
import { addExistingSubfeed, announceMetafeed, createIdentity, feedId } from '@waystation/scuttlebutt';
import { blobPeer, randomBlob, refusals } from '../../../ssb-pub/blob-peers';
import { Author } from '../../../ssb-pub/support';
import { eventually } from '../../../support/wait';
import { admitToPub, inviteToPub, pubAt } from '../pub';

/** The settings that these cases rely on. */
export const PUB_SETTINGS = { ssbBlobQuota: 200_000 };

/** Enough messages that the store splits them over several records. */
const LONG_FEED_MESSAGES = 150;

export const PUB_RECORDS = {
  async 'the pub keeps its id, and its feeds have the same messages and can grow'(writer) {
    const { author, session } = await admitToPub(writer);
    session.send(...author.post(LONG_FEED_MESSAGES));
    await pubAt(writer).holds(author.id, LONG_FEED_MESSAGES);
    const withArrivalTimes = await pubAt(writer).history(author.id, { keys: true });
    return async (reader) => {
      const pub = pubAt(reader);
      expect(pub.id).toBe(pubAt(writer).id);
      await pub.holds(author.id, LONG_FEED_MESSAGES);
      expect(await pub.history(author.id, { keys: true })).toEqual(withArrivalTimes);

      (await pub.ebt()).send(author.publish());
      await pub.holds(author.id, LONG_FEED_MESSAGES + 1);
      expect(await pub.history(author.id)).toEqual(author.values);
    };
  },

  async "a member's follows, blocks and subfeeds still decide what is served"(writer) {
    const { author, session } = await admitToPub(writer);
    const [friend, subfeed, blocked] = [new Author(), new Author(), createIdentity()];
    const keys = createIdentity();
    const metafeed = feedId(keys.publicKey, 'bendybutt-v1');
    const added = addExistingSubfeed({ keys }, { keys: subfeed.keys, format: 'classic', purpose: 'chess' });
    session.send(
      author.publish({ type: 'contact', contact: friend.id, following: true }),
      author.publish({ type: 'contact', contact: blocked.id, blocking: true }),
      author.publish(announceMetafeed(keys, author.id)),
    );
    const metafeedSession = await pubAt(writer).ebt('bendybutt-v1');
    await metafeedSession.noted(metafeed, 0);
    metafeedSession.send(added.bytes);
    for (const reached of [friend, subfeed]) {
      await session.noted(reached.id, 0);
      session.send(reached.publish());
      await pubAt(writer).holds(reached.id, 1);
    }
    return async (reader) => {
      const pub = pubAt(reader);
      for (const { id, values } of [friend, subfeed, author]) {
        await pub.holds(id, values.length);
        expect(await pub.history(id)).toEqual(values);
      }
      expect(await pub.history(author.id, {}, blocked)).toEqual([]);

      const metafeedReader = await pub.ebt('bendybutt-v1');
      metafeedReader.send({ [metafeed]: 0 });
      await eventually(() => metafeedReader.messages.length > 0);
      expect(metafeedReader.messages).toEqual([added.bytes]);
    };
  },

  async "a pub invite keeps its expiry and uses, and redeeming it continues the pub's own feed"(writer) {
    const invite = await inviteToPub(writer, { uses: 2 });
    const expired = await inviteToPub(writer, { lifeMs: 1 });
    const follow = await pubAt(writer).redeem(invite, new Author().id);
    return async (reader) => {
      const pub = pubAt(reader);
      await expect(pub.redeem(expired, new Author().id)).rejects.toThrow('expired');
      const { value } = await pub.redeem(invite, new Author().id);
      await expect(pub.redeem(invite, new Author().id)).rejects.toThrow('spent');

      const ownFeed = await pub.history(pub.id, { keys: true });
      expect(ownFeed).toContainEqual(expect.objectContaining({ key: follow.key, value: follow.value }));
      expect(value.previous).toBe(ownFeed[value.sequence - 2].key);
    };
  },

  async 'a blob is served byte for byte, and still counts against the quota of its supplier'(writer) {
    const { author, session } = await admitToPub(writer);
    session.send(author.publish());
    const blob = randomBlob(PUB_SETTINGS.ssbBlobQuota - 10_000);
    const supplier = await blobPeer(writer, author.keys);
    await supplier.upload(blob);
    supplier.peer.close();
    return async (reader) => {
      await pubAt(reader).holds(author.id, 1);
      const returned = await blobPeer(reader, author.keys);
      expect((await returned.get(blob.id)).equals(blob.bytes)).toBe(true);

      const refusedBefore = await refusals(reader, 'blob_quota');
      await returned.offer(randomBlob(10_001));
      await eventually(async () => (await refusals(reader, 'blob_quota')) > refusedBefore);
      await returned.upload(randomBlob(10_000));
    };
  },
};
