import sodium from 'sodium-native';

const POOL_BYTES = 4096;
const pool = Buffer.alloc(POOL_BYTES);
let used = POOL_BYTES;

/** Fills `target` with secure random bytes. Small requests share one system call. */
export function fillRandom(target: Buffer): Buffer {
  if (target.length > POOL_BYTES / 16) {
    sodium.randombytes_buf(target);
    return target;
  }
  if (used + target.length > POOL_BYTES) {
    sodium.randombytes_buf(pool);
    used = 0;
  }
  for (let i = 0; i < target.length; i++, used++) {
    target[i] = pool[used] ?? 0;
    pool[used] = 0;
  }
  return target;
}

export function randomBytes(length: number): Buffer {
  return fillRandom(Buffer.allocUnsafe(length));
}
