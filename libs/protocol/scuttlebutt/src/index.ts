export * from './feeds/index.js';
export * from './transport/index.js';
