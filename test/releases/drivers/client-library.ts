import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { temporaryFolder } from '../../support/cleanup';
import type { Build } from '../releases';

/** A build's `waystation/client`, found by its package's exports. It is bundled, since jest loads no ES module. */
export function loadClientLibrary({ root }: Build) {
  const outfile = join(temporaryFolder(), 'client.cjs');
  buildSync({
    stdin: { contents: "export * from 'waystation/client';", resolveDir: root },
    bundle: true,
    format: 'cjs',
    platform: 'node',
    // A checkout's path mappings would lead to its source, and not to what it publishes.
    tsconfigRaw: {},
    outfile,
  });
  return jest.requireActual(outfile);
}
