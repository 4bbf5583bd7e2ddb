import { generateSecretKey, publicKeyOf } from '@waystation/client';
import { createKeyFile, readKeyFile } from '../../key-file.js';
import { note, printJson, printText } from '../../terminal.js';
import type { KeyFlags } from './flags.js';

export async function keygen({ key, json }: KeyFlags): Promise<void> {
  const created = createKeyFile(key, generateSecretKey());
  const publicKey = publicKeyOf(readKeyFile(key));
  note(
    created ? `Made ${key}. Keep it secret, and share its public key.` : `${key} exists, and is unchanged.`,
  );
  await (json ? printJson({ publicKey, created }) : printText(publicKey));
}
