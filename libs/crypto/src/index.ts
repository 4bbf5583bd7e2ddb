export * from './cluster-secret.js';
export * from './nacl.js';
export * from './random.js';
export * from './buffer-pool.js';
