export type { Box } from './box.js';
export { type ClientAddress, sameAddress, wireBytes } from './client-address.js';
export { BOX_CACHE, GATEWAY, ROUTER } from './frames.js';
export { type Presence, EndpointRegistry, type Route } from './registry.js';
export { type Frame, type FrameHandlers, RoleReplicas } from './role-replicas.js';
