// Keys as people keep them: a secret key in a file, and public keys pasted from anywhere.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { parseKey } from '@waystation/client';
import { OperatorError, UsageError, codeOf, messageOf, readTextFile } from '@waystation/settings';

const FILE_VERSION = 1;

/** Also takes a link from the demo page, and the quotes and invisible marks that a paste brings along. */
export function parsePublicKey(flag: string, text: string): string {
  try {
    return parseKey(text.replace(/^.*#key=|[\p{Cf}"'`‘’“”]/gsu, ''));
  } catch (error) {
    throw new UsageError(`${flag} is not a public key. ${messageOf(error)}`);
  }
}

/** Gives false, and changes nothing, if the file is already there. */
export function createKeyFile(path: string, secretKey: string): boolean {
  const text = `${JSON.stringify({ version: FILE_VERSION, secretKey }, null, 2)}\n`;
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    writeFileSync(path, text, { flag: 'wx', mode: 0o600, flush: true });
    return true;
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    throw new OperatorError(`Cannot write the key file ${path}: ${messageOf(error)}`);
  }
}

export function readKeyFile(path: string): string {
  try {
    return secretKeyIn(readTextFile(path));
  } catch (error) {
    if (codeOf(error) === 'ENOENT') {
      throw new UsageError(`There is no key file ${path}. Make one: waystation keygen --key ${path}`);
    }
    throw new UsageError(`Cannot use the key file ${path}. ${messageOf(error)}`);
  }
}

function secretKeyIn(text: string): string {
  const { version, secretKey } = fieldsOf(text);
  if (typeof secretKey !== 'string') throw new Error('It has no "secretKey".');
  if (version !== FILE_VERSION) throw new Error(`This release reads only "version": ${FILE_VERSION}.`);
  return parseKey(secretKey);
}

function fieldsOf(text: string): Record<string, unknown> {
  try {
    // No field has white space in it, so a file that was wrapped or indented on its way still reads.
    return { ...(JSON.parse(text.replace(/\s/g, '')) as object) };
  } catch {
    // The parser's own message would quote the secret.
    throw new Error('It is not the JSON that "waystation keygen" writes.');
  }
}
