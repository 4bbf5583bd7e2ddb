export * from './commands.js';
export * from './extensions.js';
export * from './h2.js';
export * from './nonce.js';
export * from './proof-of-work.js';
export * from './wire.js';
