import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';

export type RedisSource = { binary: string; libraryPath?: string } | { image: string };

const DEBIAN_PACKAGES = ['redis-tools', 'libjemalloc2', 'liblzf1', 'libatomic1'];

/** A server on PATH, else a container, else Debian's package unpacked into `cache`. Never none. */
export async function findRedis(cache: string): Promise<RedisSource> {
  const onPath = ['redis-server', 'valkey-server'].map((binary) => ({ binary })).find(isRecentRedis);
  if (onPath) return onPath;
  if (await dockerAnswers()) return { image: 'redis:7.4-alpine' };
  try {
    return unpackDebianRedis(cache);
  } catch (error) {
    throw new Error(
      'The tests need Redis 7 or later. Put redis-server on PATH, or start a Docker engine. ' +
        `Unpacking Debian's package failed too: ${error.message}`,
      { cause: error },
    );
  }
}

export function environmentFor({ libraryPath }: { libraryPath?: string }) {
  return libraryPath ? { ...process.env, LD_LIBRARY_PATH: libraryPath } : process.env;
}

function isRecentRedis(source) {
  const { stdout } = spawnSync(source.binary, ['--version'], {
    encoding: 'utf8',
    env: environmentFor(source),
  });
  return Number(/ v=(\d+)/.exec(stdout ?? '')?.[1]) >= 7;
}

async function dockerAnswers() {
  const { getContainerRuntimeClient } = await import('testcontainers');
  return getContainerRuntimeClient().then(
    () => true,
    () => false,
  );
}

/** Needs no root: apt keeps its lists in our folder, and the packages are only unpacked. */
export function unpackDebianRedis(cache: string) {
  const root = join(cache, 'root');
  const binary = join(root, 'usr/bin/redis-server');
  if (!existsSync(binary)) {
    rmSync(cache, { recursive: true, force: true });
    for (const folder of ['lists/partial', 'apt/archives/partial'])
      mkdirSync(join(cache, folder), { recursive: true });
    const run = (command, ...args) =>
      execFileSync(command, args, { cwd: cache, stdio: 'pipe', timeout: 120_000 });
    const folders = [
      '-o',
      `Dir::State::Lists=${join(cache, 'lists')}`,
      '-o',
      `Dir::Cache=${join(cache, 'apt')}`,
    ];
    run('apt-get', ...folders, 'update');
    run('apt-get', ...folders, 'download', ...DEBIAN_PACKAGES);
    for (const file of readdirSync(cache)) if (file.endsWith('.deb')) run('dpkg', '-x', file, root);
    // One binary does both jobs, and its name picks which.
    symlinkSync('redis-check-rdb', binary);
  }
  const libraries = join(root, 'usr/lib');
  const source = {
    binary,
    libraryPath: readdirSync(libraries)
      .map((name) => join(libraries, name))
      .join(':'),
  };
  if (!isRecentRedis(source)) throw new Error('it does not run here, or is older than version 7');
  return source;
}
