export * from './feeds/index.js';
export * from './transport/index.js';
// The names that public.ts gives these types.
export type {
  SsbAcceptOptions as AcceptOptions,
  SsbIdentity as Identity,
  SsbPeer as Peer,
} from './transport/index.js';
