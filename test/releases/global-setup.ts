import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import setUpPeersAndRedis from '../support/global-setup';
import { type Build, CURRENT, RELEASES } from './releases';

const ROOT = join(__dirname, '../..');

/** Builds each release from git history, and the current code, with their type declarations. */
export default async function globalSetup() {
  await setUpPeersAndRedis();
  RELEASES.forEach(buildRelease);
  prepare(CURRENT);
}

function buildRelease(release: Build) {
  const builtMarker = join(release.root, '.built');
  if (existsSync(builtMarker)) return;
  if (spawnSync('git', ['cat-file', '-e', `${release.name}^{commit}`], { cwd: ROOT }).status !== 0) {
    throw new Error(`Release ${release.name} is not in this clone's history. Run "git fetch --unshallow".`);
  }
  rmSync(release.root, { recursive: true, force: true });
  mkdirSync(release.root, { recursive: true });
  const archive = execFileSync('git', ['archive', release.name], { cwd: ROOT, maxBuffer: Infinity });
  execFileSync('tar', ['-x'], { cwd: release.root, input: archive });
  prepare(release);
  writeFileSync(builtMarker, '');
}

/** Runs the script that `npm pack` runs. In a release it also installs the packages of its own lock file. */
function prepare({ root }: Build) {
  execFileSync('npm', ['run', '--silent', 'prepare'], { cwd: root, stdio: 'inherit' });
}
