import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { findRedis } from './find-redis';

const ROOT = join(__dirname, '../..');

/** Installs the stock peers and finds a real Redis, or stops the run. */
export default async function globalSetup() {
  const peers = join(ROOT, 'test/peers');
  const folders = existsSync(peers) ? readdirSync(peers).map((name) => join(peers, name)) : [];
  execFileSync(process.execPath, [join(ROOT, 'tools/install.mjs'), ...folders], { stdio: 'inherit' });
  process.env.TEST_REDIS = JSON.stringify(await findRedis(join(ROOT, '.cache/redis')));
}
