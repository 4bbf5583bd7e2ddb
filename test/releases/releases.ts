// The builds that the release guard compares. This file runs outside jest's test environment too.
import { join, resolve } from 'node:path';

const ROOT = join(__dirname, '../..');

/** The commits that count as released, oldest first. */
const RELEASED_COMMITS = ['def2a63'];

/** A built checkout: `root` holds its package.json, docs, node_modules and dist. */
export interface Build {
  name: string;
  root: string;
  bin: string;
}

function buildAt(name: string, root: string): Build {
  return { name, root, bin: join(root, 'dist/waystation.js') };
}

export const RELEASES = RELEASED_COMMITS.map((commit) =>
  buildAt(commit, join(ROOT, '.cache/releases', commit)),
);

export const NEWEST_RELEASE = RELEASES.at(-1);

/** This checkout, or the one that `GUARD_CHECKOUT` names: a broken copy shows that the guard can fail. */
export const CURRENT = buildAt('current', resolve(process.env.GUARD_CHECKOUT ?? ROOT));
