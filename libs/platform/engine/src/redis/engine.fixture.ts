import { ClusterSecret } from '@waystation/crypto';
import { onCleanup } from '../../../../../test/support/cleanup';
import { openRedisEngine, parseRedisUrl } from '../index.js';

export const SECRET = new ClusterSecret(Buffer.alloc(32, 1));
export const ROOMY = { entries: 1e6, bytes: 1e9 };

export const tag = (text) => Buffer.from(text.padEnd(8));

export function entryOf(label, sender, body, more = {}) {
  return {
    label: tag(label),
    sender: tag(sender),
    body: Buffer.from(body),
    size: body.length,
    ttlMs: 60_000,
    ...more,
  };
}

export function recordingObserver() {
  const warnings = [];
  const drops = [];
  const failures = [];
  return {
    warnings,
    drops,
    failures,
    warn: (message) => warnings.push(message),
    dropped: (reason) => drops.push(reason),
    failed: (error) => failures.push(error),
  };
}

export async function openTestEngine(url, options = {}) {
  const defaults = {
    secret: SECRET,
    fingerprint: 'ours',
    minReplicas: 0,
    allowUnsafe: false,
    observer: recordingObserver(),
  };
  const engine = await openRedisEngine({ address: parseRedisUrl(url), ...defaults, ...options });
  onCleanup(() => engine.close());
  return engine;
}
