import { SharedLimit } from '@waystation/net';
import { BOX_IDS_PER_PACKET, BOX_ID_BYTES, encodePacket, split } from '@waystation/telehash';
import type { RouterLink } from '../links/router-link.js';

/** The pause before each repeat. They end within a minute, since a recipient need not read its mail. */
const REPEAT_PAUSES_MS = [2000, 4000, 8000, 16_000];
/** Beyond this many in a router, or an address's share of them, a box is announced once. */
const MAX_UNOPENED = 200_000;

interface Unopened {
  readonly address: string;
  /** In hex. */
  readonly boxIds: Set<string>;
  repeats: number;
  sentAtMs: number;
}

/** `boxes` channels. They are unreliable, so a box is announced again until its recipient opens it. */
export class BoxNotices {
  readonly #unopened = new Map<RouterLink, Unopened>();
  readonly #room = new SharedLimit(MAX_UNOPENED);

  announce(link: RouterLink, boxIds: Buffer, nowMs: number): void {
    if (boxIds.length === 0) return;
    send(link, boxIds);
    const unopened = this.#unopened.get(link) ?? {
      address: link.addressGroup,
      boxIds: new Set<string>(),
      repeats: 0,
      sentAtMs: nowMs,
    };
    this.#unopened.set(link, unopened);
    unopened.repeats = 0;
    for (const id of split(boxIds, BOX_ID_BYTES).map((bytes) => bytes.toString('hex'))) {
      if (!unopened.boxIds.has(id) && this.#room.take(unopened.address)) unopened.boxIds.add(id);
    }
  }

  opened(link: RouterLink, boxId: Buffer): void {
    const unopened = this.#unopened.get(link);
    if (unopened?.boxIds.delete(boxId.toString('hex'))) this.#room.release(unopened.address);
  }

  tick(nowMs: number): void {
    for (const [link, unopened] of this.#unopened) {
      const pauseMs = REPEAT_PAUSES_MS[unopened.repeats];
      if (pauseMs === undefined || link.closed || unopened.boxIds.size === 0) {
        this.#room.release(unopened.address, unopened.boxIds.size);
        this.#unopened.delete(link);
      } else if (nowMs - unopened.sentAtMs >= pauseMs) {
        unopened.repeats++;
        unopened.sentAtMs = nowMs;
        send(link, Buffer.from([...unopened.boxIds].join(''), 'hex'));
      }
    }
  }
}

function send(link: RouterLink, boxIds: Buffer): void {
  const c = link.channels.takeId();
  const batches = split(boxIds, BOX_IDS_PER_PACKET * BOX_ID_BYTES);
  batches.forEach((batch, i) => {
    const json = { c, type: i === 0 ? 'boxes' : undefined, end: i === batches.length - 1 || undefined };
    link.transmit(encodePacket(json, batch));
  });
}
