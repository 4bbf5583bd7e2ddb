import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { unpackDebian } from './debian-tool';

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

export function unpackDebianRedis(cache: string) {
  const root = unpackDebian(cache, DEBIAN_PACKAGES);
  const binary = join(root, 'usr/bin/redis-server');
  // One binary does both jobs, and its name picks which.
  if (!existsSync(binary)) symlinkSync('redis-check-rdb', binary);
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
