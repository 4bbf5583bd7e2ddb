// The identity of a person's machine, which lasts so that others can allow it by hashname.
import { createHmac, randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { UsageError } from '@waystation/settings';
import { type Identity, encodeKeys, hashnameOf, isHashname, publicKeyOf } from '@waystation/telehash';
import { createKeyFile, readKeyFile } from '../../key-file.js';
import { note, printJson, printText } from '../../terminal.js';
import type { IdentityFlags } from './flags.js';

/** The file is of the kind that `keygen` makes. The secret is derived, so that one file can serve for mail too. */
export function loadIdentity({ key = usualKeyFile() }: IdentityFlags): Identity {
  if (key === '') throw new UsageError('--key must name a file.');
  if (!existsSync(key) && createKeyFile(key, randomBytes(32).toString('base64'))) {
    note(`Made ${key}. Keep it secret.`);
  }
  const seed = Buffer.from(readKeyFile(key), 'base64');
  const secret = createHmac('sha256', seed).update('waystation telehash 3a').digest();
  return { keys: { '3a': publicKeyOf('3a', secret) }, secrets: { '3a': secret } };
}

export function printHashname(flags: IdentityFlags): Promise<void> {
  const { keys } = loadIdentity(flags);
  const hashname = hashnameOf(keys);
  return flags.json ? printJson({ hashname, keys: encodeKeys(keys) }) : printText(hashname);
}

/** Forgives the capitals, quotes and invisible marks that a paste brings along. */
export function tidy(text: string): string {
  return text.replace(/[\s\p{Cf}"'`‘’“”]/gu, '').toLowerCase();
}

export function parseHashname(text: string): string {
  const hashname = tidy(text);
  if (isHashname(hashname)) return hashname;
  throw new UsageError(`"${text}" is not a hashname. "waystation hashname" prints one, of 52 characters.`);
}

function usualKeyFile(): string {
  const { XDG_CONFIG_HOME: folder = '' } = process.env;
  return join(folder === '' ? join(homedir(), '.config') : folder, 'waystation', 'key.json');
}
