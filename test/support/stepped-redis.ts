import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from './cleanup';
import { TestRedis } from './redis';
import { freePort } from './wait';

/** A Redis whose wall clock can be stepped. It needs a C compiler, and a Redis that runs as a process. */
export class SteppedRedis extends TestRedis {
  static async start() {
    const folder = temporaryFolder();
    const redis = new SteppedRedis(await freePort());
    redis.env = { LD_PRELOAD: join(folder, 'clock.so'), CLOCK_OFFSET_FILE: join(folder, 'offset') };
    execFileSync('cc', ['-shared', '-fPIC', '-o', redis.env.LD_PRELOAD, join(__dirname, 'stepped-clock.c')]);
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
