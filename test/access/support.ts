import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateIdentity, hashnameOf } from '@waystation/telehash';
import { temporaryFolder } from '../support/cleanup';
import { waystation } from '../support/relay';

export function fileOf(contents) {
  const path = join(temporaryFolder(), 'file');
  writeFileSync(path, contents);
  return path;
}

export function someone() {
  const identity = generateIdentity(['3a']);
  return { identity, hashname: hashnameOf(identity.keys) };
}

/** Runs `waystation access`, and gives its exit code and what it printed. */
export async function access(relay, dataDir, ...args) {
  const { port } = new URL(relay.adminUrl);
  const child = waystation(['access', ...args, '--data-dir', dataDir, '--admin-port', port]);
  return [await child.exited, child.output];
}
