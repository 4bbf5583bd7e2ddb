// `waystation/client`. Every name here is a promise to apps.
export type * from './api.js';
export { openClient } from './client.js';
export { ClientError, type ClientErrorCode } from './error.js';
export { generateSecretKey, parseKey, publicKeyOf } from './keys/keys.js';
export { webStorage } from './storage/web-storage.js';
