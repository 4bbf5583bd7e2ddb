// `waystation/telehash`. Every name here is a promise to apps.
export { type Identity, generateIdentity } from './identity.js';
export type { LinkRequest } from './mesh/doorman.js';
export type { LinkState, MeshLink } from './mesh/mesh-link.js';
export { type LinkOptions, Mesh, type MeshOptions } from './mesh/mesh.js';
export type { MeshPlugin } from './mesh/plugin.js';
export type { LinkJson, LinkJwk, LinkTarget } from './mesh/target.js';
