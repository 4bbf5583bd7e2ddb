export { type ClientAddress, sameAddress, wireBytes } from './address.js';
export { BOX_CACHE, GATEWAY, ROUTER } from './frames.js';
export { type Presence, Registry, type Route } from './registry.js';
export { type Frame, type FrameHandlers, Replicas } from './replicas.js';
