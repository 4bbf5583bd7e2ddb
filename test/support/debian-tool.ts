// Programs that the tests need and npm does not ship.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';

const CACHE = join(__dirname, '../../.cache');

/** The command to run: `name` if it is on PATH, else the one in Debian's package, unpacked into .cache. */
export function debianTool(name: string, debianPackage = name): string {
  if (!spawnSync(name, ['--version']).error) return name;
  try {
    const binary = join(unpackDebian(join(CACHE, debianPackage), [debianPackage]), 'usr/bin', name);
    execFileSync(binary, ['--version'], { stdio: 'pipe' });
    return binary;
  } catch (error) {
    throw new Error(`Put ${name} on PATH. Unpacking Debian's ${debianPackage} failed: ${error.message}`, {
      cause: error,
    });
  }
}

export const promtool = () => debianTool('promtool', 'prometheus');

/**
 * Gives the folder that holds the packages' files, and fetches them only once. Needs no root: apt keeps its
 * lists in our folder, and the packages are only unpacked.
 */
export function unpackDebian(cache: string, packages: string[]): string {
  const root = join(cache, 'root');
  if (existsSync(root)) return root;
  mkdirSync(cache, { recursive: true });
  const work = mkdtempSync(join(cache, 'unpacking-'));
  const run = (command, ...args) =>
    execFileSync(command, args, { cwd: work, stdio: 'pipe', timeout: 120_000 });
  try {
    for (const folder of ['lists/partial', 'apt/archives/partial']) {
      mkdirSync(join(work, folder), { recursive: true });
    }
    const folders = [
      '-o',
      `Dir::State::Lists=${join(work, 'lists')}`,
      '-o',
      `Dir::Cache=${join(work, 'apt')}`,
    ];
    run('apt-get', ...folders, 'update');
    run('apt-get', ...folders, 'download', ...packages);
    for (const file of readdirSync(work)) if (file.endsWith('.deb')) run('dpkg', '-x', file, 'root');
    // The folder appears whole or not at all. Another test file may have got there first.
    if (!existsSync(root)) renameSync(join(work, 'root'), root);
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
  return root;
}
