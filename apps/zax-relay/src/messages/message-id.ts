/** UTF-8 never has this byte, so what follows it cannot be mistaken for another id. */
const UTF16_MARK = Buffer.of(0xff);

export const hasLoneSurrogate = (id: string): boolean => /\p{Surrogate}/u.test(id);

/** What is hashed for a sender's id. UTF-8 turns every lone surrogate into one character, so such ids go as UTF-16. */
export function hashableId(id: string): string | Buffer {
  return hasLoneSurrogate(id) ? Buffer.concat([UTF16_MARK, Buffer.from(id, 'utf16le')]) : id;
}
