export { openDurable } from './open-durable-store.js';
export { openEngine } from './open-engine.js';
export { MeteredMailboxes, type Payer } from './quotas/metered-mailboxes.js';
export { TallyCache, lapseAfter } from './quotas/tally-cache.js';
