import { generateSecretKey, publicKeyOf } from '@waystation/client';
import type { KeyFlags } from './commands.js';
import { createKeyFile, readKeyFile } from './keys.js';
import { note, printJson, printText } from './terminal.js';

export async function keygen({ key, json }: KeyFlags): Promise<void> {
  const created = createKeyFile(key, generateSecretKey());
  const publicKey = publicKeyOf(readKeyFile(key));
  note(
    created ? `Made ${key}. Keep it secret, and share its public key.` : `${key} exists, and is unchanged.`,
  );
  await (json ? printJson({ publicKey, created }) : printText(publicKey));
}
