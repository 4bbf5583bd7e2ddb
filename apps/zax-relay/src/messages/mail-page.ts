// The JSON of the replies that carry messages.
import type { Entry } from '@waystation/engine';
import type { JsonWriter } from '../commands/seal.js';
import { writeAscii } from '../http/base64.js';
import { isKnownMessage, mostJsonBytesOf, writeMessageJson } from './message-record.js';

export interface MailPage {
  readonly messages: JsonWriter;
  readonly count: number;
  readonly cursor: number;
  /** Whether a limit may have cut the page short. */
  readonly more: boolean;
}

/** An array of messages, with their storage tokens if `tokenOf` is given. */
export function messageList(entries: Entry[], tokenOf?: (entry: Entry) => string): JsonWriter {
  const known = entries.filter(({ body }) => isKnownMessage(body));
  return {
    mostBytes: known.reduce((sum, { body }) => sum + mostJsonBytesOf(body), '[]'.length),
    write(target, start) {
      let at = writeAscii(target, start, '[');
      for (const entry of known) {
        if (entry !== known[0]) at = writeAscii(target, at, ',');
        at = writeMessageJson(target, at, entry.body, entry.cursor, tokenOf?.(entry));
      }
      return writeAscii(target, at, ']');
    },
  };
}

export const emptyPage = (cursor: number): MailPage => ({
  messages: messageList([]),
  count: 0,
  cursor,
  more: false,
});

/** A `Mail`. `firstFields` is ASCII, and ends in a comma. */
export function mailJson({ messages, cursor }: MailPage, firstFields = ''): JsonWriter {
  const [before, after] = [`{${firstFields}"messages":`, `,"cursor":${cursor}}`];
  return {
    mostBytes: before.length + messages.mostBytes + after.length,
    write: (target, at) => writeAscii(target, messages.write(target, writeAscii(target, at, before)), after),
  };
}
