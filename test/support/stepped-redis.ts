import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from './cleanup';
import { TestRedis } from './redis';
import { freePort } from './wait';

export function buildClockPreload() {
  const library = join(temporaryFolder(), 'clock.so');
  execFileSync('cc', ['-shared', '-fPIC', '-o', library, join(__dirname, 'stepped-clock.c')]);
  return library;
}

/** A Redis whose wall clock can be stepped. It needs a C compiler, and a Redis that runs as a process. */
export class SteppedRedis extends TestRedis {
  static async start() {
    const folder = temporaryFolder();
    const redis = new SteppedRedis(await freePort());
    redis.env = { LD_PRELOAD: buildClockPreload(), CLOCK_OFFSET_FILE: join(folder, 'offset') };
    writeFileSync(redis.env.CLOCK_OFFSET_FILE, BigInt64Array.of(0n));
    return redis.restart();
  }

  async setClock(offsetMs) {
    writeFileSync(this.env.CLOCK_OFFSET_FILE, BigInt64Array.of(BigInt(offsetMs)), { flag: 'r+' });
    const [seconds] = await this.client.time();
    const errorMs = seconds * 1000 - offsetMs - performance.timeOrigin - performance.now();
    if (Math.abs(errorMs) > 10_000) throw new Error("Redis's clock did not move.");
  }
}
