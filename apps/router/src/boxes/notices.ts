import { BOX_IDS_PER_PACKET, BOX_ID_BYTES, encodePacket, split } from '@waystation/telehash';
import type { RouterLink } from '../links/router-link.js';

/** The pause before each repeat. They end within a minute, since a recipient need not read its mail. */
const REPEAT_PAUSES_MS = [2000, 4000, 8000, 16_000];
/** Beyond this many in a router, a box is announced once. */
const MAX_UNOPENED = 200_000;

interface Unopened {
  /** In hex. */
  readonly boxIds: Set<string>;
  repeats: number;
  sentAtMs: number;
}

/** `boxes` channels. They are unreliable, so a box is announced again until its recipient opens it. */
export class BoxNotices {
  readonly #unopened = new Map<RouterLink, Unopened>();
  #count = 0;

  announce(link: RouterLink, boxIds: Buffer, nowMs: number): void {
    if (boxIds.length === 0) return;
    send(link, boxIds);
    if (this.#count >= MAX_UNOPENED) return;
    const unopened = this.#unopened.get(link) ?? { boxIds: new Set<string>(), repeats: 0, sentAtMs: nowMs };
    this.#unopened.set(link, unopened);
    unopened.repeats = 0;
    this.#count -= unopened.boxIds.size;
    for (const id of split(boxIds, BOX_ID_BYTES)) unopened.boxIds.add(id.toString('hex'));
    this.#count += unopened.boxIds.size;
  }

  opened(link: RouterLink, boxId: Buffer): void {
    if (this.#unopened.get(link)?.boxIds.delete(boxId.toString('hex'))) this.#count--;
  }

  tick(nowMs: number): void {
    for (const [link, unopened] of this.#unopened) {
      const pauseMs = REPEAT_PAUSES_MS[unopened.repeats];
      if (pauseMs === undefined || link.closed || unopened.boxIds.size === 0) {
        this.#count -= unopened.boxIds.size;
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
