export type { Csid } from './cipher-sets/cipher-set.js';
export { type Keys, decodeKeys, encodeKeys, hashnameOf } from './hashname.js';
export { CSIDS, type Identity, generateIdentity, isCsid, publicKeyOf } from './identity.js';
