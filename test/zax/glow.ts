// Vault12's own client, unchanged.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { compileFunction } from 'node:vm';
import { onCleanup } from '../support/cleanup';

/** Its CommonJS bundle sits in a package marked as an ES module, so Node will load it neither way. */
function load() {
  const path = require.resolve('glow.ts');
  const exports = {};
  compileFunction(readFileSync(path, 'utf8'), ['exports', 'require'])(exports, createRequire(path));
  exports.NaCl.setDefaultInstance();
  exports.CryptoStorage.setStorageDriver(new exports.InMemoryStorage());
  return exports;
}

const glow = load();
let made = 0;

/** A mailbox with a new identity, whose timers end at clean-up. */
export async function glowMailbox(url: string) {
  const mailbox = await glow.Mailbox.new(`mailbox ${made++}`);
  onCleanup(() => mailbox.clearSession(url));
  return mailbox;
}
