import { createIdentity } from '@waystation/scuttlebutt';
import { someone } from '../../access/support';
import { blobPeer, randomBlob } from '../../ssb-pub/blob-peers';
import { linked } from '../../telehash/support';
import { readAnnouncedBox } from '../drivers/boxes';
import { admitToPub, pubAt } from '../drivers/pub';
import { claimInvite, inviteToRoom } from '../drivers/room';
import { loginAt, sameSessionAt } from '../drivers/zax';

/** Keeps a mailbox within its quota for one sender, however long a replica takes to stop. */
const MAX_UPLOADS_DURING_STOP = 150;

/** All that the cluster has acknowledged since its first stage, to clients that never log in again. */
export class Ledger {
  #texts = [];
  #boxMessages = [];
  #memberIds = [];
  #blobs = [];
  #boxSender = someone();
  #boxOwner = someone();
  #sender;
  #recipient;
  #author;
  #roomInvite;

  async open(replica) {
    this.#sender = await loginAt(replica);
    this.#recipient = await loginAt(replica);
    this.#author = (await admitToPub(replica)).author;
    this.#roomInvite = (await inviteToRoom(replica, 100)).token;
  }

  /** Stores one more of everything. */
  async addThrough(replica) {
    await this.#upload(replica);

    const message = Buffer.from(`box message ${this.#boxMessages.length}`);
    const endpoint = await linked(replica.document.telehash, { identity: this.#boxSender.identity });
    await endpoint.boxes.send(this.#boxOwner.hashname, message);
    endpoint.close();
    this.#boxMessages.push(message);

    const member = createIdentity();
    expect(await claimInvite(replica, this.#roomInvite, member)).toMatchObject({ status: 'successful' });
    this.#memberIds.push(member.id);

    const pub = pubAt(replica);
    // A session asks from where its replica had got to when it opened.
    if (this.#author.values.length > 0) await pub.holds(this.#author.id, this.#author.values.length);
    const session = await pub.ebt();
    // An EBT note is twice the sequence.
    await session.noted(this.#author.id, 2 * this.#author.values.length);
    session.send(this.#author.publish());
    await pub.holds(this.#author.id, this.#author.values.length);

    this.#blobs.push(await (await blobPeer(replica)).upload(randomBlob(2000)));
  }

  /** Sends mail through a replica while `stop` ends it, until an upload is not acknowledged. */
  async uploadWhileStopping(replica, stop) {
    await this.#upload(replica);
    const stopping = stop();
    const uploading = (async () => {
      for (let count = 0; count < MAX_UPLOADS_DURING_STOP; count++) await this.#upload(replica);
    })();
    await Promise.all([stopping, Promise.allSettled([uploading])]);
  }

  async expectWholeAt(replica) {
    // An upload that was cut off may have been stored all the same.
    const stored = await this.#fetchTexts(replica);
    expect(stored.filter((text) => this.#texts.includes(text))).toEqual(this.#texts);

    const endpoint = await linked(replica.document.telehash, { identity: this.#boxOwner.identity });
    expect(await readAnnouncedBox(endpoint, this.#boxSender)).toEqual(this.#boxMessages);
    endpoint.close();

    const { members } = await replica.admin('/room');
    expect(members).toEqual(expect.arrayContaining(this.#memberIds));

    await pubAt(replica).holds(this.#author.id, this.#author.values.length);
    expect(await pubAt(replica).history(this.#author.id)).toEqual(this.#author.values);

    const peer = await blobPeer(replica);
    for (const { id, bytes } of this.#blobs) expect(await peer.get(id)).toEqual(bytes);
  }

  async #upload(replica) {
    const text = `message ${this.#texts.length} through ${replica.zaxUrl}`;
    await sameSessionAt(replica, this.#sender).upload(this.#recipient, text);
    this.#texts.push(text);
  }

  async #fetchTexts(replica) {
    const recipient = sameSessionAt(replica, this.#recipient);
    const texts = [];
    let page = await recipient.call('fetch');
    while (page.messages.length > 0) {
      texts.push(...page.messages.map(({ data }) => data));
      page = await recipient.call('fetch', { after: page.cursor });
    }
    return texts;
  }
}
