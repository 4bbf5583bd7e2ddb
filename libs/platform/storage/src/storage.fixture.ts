import { ClusterSecret, randomBytes } from '@waystation/crypto';
import { EngineFullError, MemoryEngine } from '@waystation/engine';
import { onCleanup } from '../../../../test/support/cleanup';
import { MailStorage } from './mail-storage.js';

const DEFAULTS = {
  capacity: 16e6,
  rateLimits: true,
  senderShare: 10,
  addressShare: 25,
  fileShare: 50,
  strangerShare: 25,
};
const ROOMY = { entries: 1e6, bytes: 1e9 };

export function openStorage({ heapRoomBytes, ...settings } = {}) {
  const secret = new ClusterSecret(randomBytes(32));
  const engine = new MemoryEngine({ observer: {}, reserveBytes: 1e6, heapRoomBytes });
  const storage = new MailStorage(engine, secret, { ...DEFAULTS, ...settings });
  onCleanup(() => Promise.all([storage.close(), engine.close()]));
  const someone = () => secret.name('test', randomBytes(16));

  /** False if the relay has no room. */
  async function send({
    sender,
    address,
    recipient = someone(),
    isFile = false,
    size = 20_000,
    bodyBytes = size,
    label = randomBytes(8),
  }) {
    const entry = { label, sender: Buffer.alloc(8), body: Buffer.alloc(bodyBytes), size, ttlMs: 3_600_000 };
    return storage.mailboxes
      .append(recipient, entry, ROOMY, { sender, address, recipient, isFile })
      .then(Boolean)
      .catch((error) => {
        if (error instanceof EngineFullError) return false;
        throw error;
      });
  }

  /** Sends from ever new identities, until one is refused its first message. */
  async function fill(mail) {
    for (let sent = 1; sent > 0;) {
      const sender = randomBytes(8);
      sent = 0;
      while (await send({ sender, ...mail })) sent++;
    }
  }

  async function seen() {
    const recipient = someone();
    await storage.seenRecipients.markSeen(recipient, { address: () => 'home', hasMail: false });
    return recipient;
  }
  return { engine, storage, someone, seen, send, fill, pools: storage.mailboxes.shares.pools };
}
