import type { Entry } from '../mailboxes.js';
import { REF } from './mailbox-scripts.js';

const SPACE = 0x20;
const DIGIT_ZERO = 0x30;
const NOT_FETCHED = Buffer.alloc(0);

/** An item of the LIST script's reply. Its parts are cut out only if they are asked for, which a download does not. */
export class PageEntry implements Entry {
  body: Buffer = NOT_FETCHED;

  constructor(
    readonly ref: Buffer,
    readonly cursor: number,
  ) {}

  get label(): Buffer {
    return this.ref.subarray(REF.label, REF.sender);
  }

  get sender(): Buffer {
    return this.ref.subarray(REF.sender, REF.attempt);
  }
}

/** As many as fit `maxBytes`, and always the first. */
export function pageOf(list: Buffer, maxBytes: number): PageEntry[] {
  const page: PageEntry[] = [];
  let bytes = 0;
  for (let at = 0; at < list.length; at++) {
    const ref = list.subarray(at, at + REF.end);
    bytes += ref.readUInt32BE(REF.size);
    if (page.length > 0 && bytes > maxBytes) break;
    let cursor = 0;
    for (at += REF.end + 1; at < list.length && list[at] !== SPACE; at++) {
      cursor = 10 * cursor + ((list[at] ?? 0) - DIGIT_ZERO);
    }
    page.push(new PageEntry(ref, cursor));
  }
  return page;
}
