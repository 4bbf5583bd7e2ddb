export { RelayIdentity } from './relay-identity.js';
export { createSecretFile } from './secret-file.js';
