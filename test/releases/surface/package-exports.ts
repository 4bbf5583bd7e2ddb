import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Build } from '../releases';

export function manifestOf({ root }: Build) {
  return JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
}

/** The export paths that have types, as a map from a specifier such as `waystation/client` to its declaration file. */
export function librariesOf(build: Build): Map<string, string> {
  const { name, exports } = manifestOf(build);
  const typed = Object.entries(exports).filter(([, target]) => target.types);
  return new Map(typed.map(([path, { types }]) => [name + path.slice(1), join(build.root, types)]));
}
