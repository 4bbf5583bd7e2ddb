// The router's part in boxes: it is the far end of their channels, and box-cache decides the rest.
import { type Packet, boxIdOf, isHashname, monotonicMs, parseId } from '@waystation/telehash';
import type { Box, Frame, ROUTER } from '@waystation/telehash-cluster';
import type { RouterLink } from '../links/router-link.js';
import type { RouterParts } from '../router-parts.js';
import { BoxBudget } from './box-budget.js';
import type { BoxChannel, BoxChannelParts } from './box-channel.js';
import { InboxChannel } from './inbox.js';
import { BoxNotices } from './notices.js';
import { OutboxChannel } from './outbox.js';
import { BoxRequests } from './requests.js';

const MAX_CHANNELS_PER_LINK = 16;
const BUDGET_BYTES = 256 * 1024 * 1024;
const CHANNEL_IDLE_MS = 60_000;
const LIST_RETRY_MS = 5000;

export class Boxes {
  readonly requests: BoxRequests;
  readonly budget = new BoxBudget(BUDGET_BYTES);
  readonly #parts: BoxChannelParts;
  readonly #notices = new BoxNotices();

  constructor(private readonly parts: RouterParts) {
    const { drops, limits } = parts;
    this.requests = new BoxRequests(parts);
    this.#parts = {
      requests: this.requests,
      drops,
      maxMessageBytes: limits.maxMessageBytes,
      budget: this.budget,
    };
  }

  /** Takes the open of an `outbox` or `inbox`. No refusal depends on the box or on its recipient. */
  accept(link: RouterLink, open: Packet): void {
    const { drops } = this.parts;
    const box = boxOf(link, open);
    if (!box || open.json.seq !== 1) {
      drops.count('bad_box_request');
      return link.channels.refuse(open, 'invalid');
    }
    if (link.channels.size >= MAX_CHANNELS_PER_LINK) {
      drops.count('channel_limit');
      return link.channels.refuse(open, 'busy');
    }
    const channel = link.channels.acceptReliable(open, {
      packet: (packet) => work.packet(packet),
      backlog: (bytes) => work.backlog(bytes),
      closed: () => work.account(),
    });
    const work: BoxChannel = new (open.json.type === 'outbox' ? OutboxChannel : InboxChannel)(
      channel,
      link,
      box,
      this.#parts,
    );
    channel.idleLimitMs = CHANNEL_IDLE_MS;
    if (!work.account()) return;
    if (open.json.type === 'inbox') this.#notices.opened(link, box.boxId);
    channel.receive(open);
  }

  tick(nowMs: number): void {
    this.requests.tick(nowMs);
    this.#notices.tick(nowMs);
  }

  /** Asks box-cache which boxes hold mail for this link. `listAtMs` says when to ask again. */
  list(link: RouterLink, nowMs: number): void {
    const { boxCaches } = this.parts;
    const boxCache = boxCaches.pick(link.hashname);
    link.listAtMs = boxCache ? nowMs + LIST_RETRY_MS : nowMs;
    if (boxCache) boxCaches.send(boxCache, 'list', { recipient: link.hashname });
  }

  announce({ endpoint, boxIds, answersList }: Frame<typeof ROUTER, 'announce'>): void {
    const link = this.parts.links.liveTo(endpoint);
    if (!link) return;
    if (answersList) link.listAtMs = Infinity;
    this.#notices.announce(link, boxIds, monotonicMs());
  }
}

/** The link's own hashname is always one side of the box, so nobody reaches a box of others. */
function boxOf({ hashname }: RouterLink, { json: { type, to, box } }: Packet): Box | undefined {
  if (type === 'outbox') return isHashname(to) ? { recipient: to, boxId: boxIdOf(hashname, to) } : undefined;
  const boxId = parseId(box);
  return boxId && { recipient: hashname, boxId };
}
