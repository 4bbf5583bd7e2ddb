// An entry names one client: a hashname in lower case, or an hpk or its public key in padded base64.
import { isHashname } from '@waystation/telehash';
import { h2 } from '@waystation/zax';

export const ENTRY_FORMS = 'a hashname (52 characters of base32), or an hpk or public key (44 of base64)';

/** Gives the one spelling that entries are compared in. */
export function parseEntry(text: string): string | undefined {
  const bare = text.trim().replace(/^(["'])(.*)\1$/, '$2');
  if (isHashname(bare.toLowerCase())) return bare.toLowerCase();
  return /^[\w+/-]{43}=?$/.test(bare) ? Buffer.from(bare, 'base64').toString('base64') : undefined;
}

/** A public key looks just like an hpk, so such an entry stands for both. Nobody holds a key to the wrong one. */
export function clientsNamedBy(entry: string): string[] {
  if (isHashname(entry)) return [entry];
  return [entry, Buffer.from(h2(Buffer.from(entry, 'base64'))).toString('base64')];
}

/** An error gives only the line's number, since it may be logged and the line may be all but a hashname. */
export function parseList(text: string): string[] {
  return text.split('\n').flatMap((line, index) =>
    line
      .replace(/#.*/s, '')
      .split(/[\s,;]+/)
      .filter(Boolean)
      .map((word) => {
        const entry = parseEntry(word);
        if (!entry) throw new Error(`line ${index + 1} must hold ${ENTRY_FORMS}; a comment starts with #`);
        return entry;
      }),
  );
}
