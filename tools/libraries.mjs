// The libraries that the package exports. The table is `exports` in package.json: each entry's `types` mirrors
// the path of its source, and its `default` names its bundle.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './workspace.mjs';

export const TYPES_FOLDER = 'dist/types';

/** @type {unknown} */
const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const { exports } = /** @type {{ exports: Record<string, string | { types: string, default: string }> }} */ (
  manifest
);

export const LIBRARIES = Object.values(exports)
  .filter((entry) => typeof entry !== 'string')
  .map((entry) => ({
    source: join(ROOT, entry.types.replace(TYPES_FOLDER, '').replace(/\.d\.ts$/, '.ts')),
    bundle: join(ROOT, entry.default),
  }));
