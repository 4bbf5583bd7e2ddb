// `openClient(options: ClientOptions): Promise<Client>` is the way in.
export type * from './api.js';
export { ClientError, type ClientErrorCode } from './error.js';
export { generateSecretKey, parseKey, publicKeyOf } from './keys.js';
export { webStorage } from './web-storage.js';
