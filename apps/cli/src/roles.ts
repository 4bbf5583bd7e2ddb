import type { Type } from '@nestjs/common';
import type { Role } from '@waystation/service';

/** Loaded on demand, so that a process pays only for its own roles. */
export const ROLE_MODULES: Partial<Record<Role, () => Promise<Type>>> = {
  'zax-relay': async () => (await import('@waystation/zax-relay')).ZaxRelayModule,
  gateway: async () => (await import('@waystation/gateway')).GatewayModule,
  router: async () => (await import('@waystation/router')).RouterModule,
  'box-cache': async () => (await import('@waystation/box-cache')).BoxCacheModule,
  'ssb-room': async () => (await import('@waystation/ssb-room')).SsbRoomModule,
  'ssb-pub': async () => (await import('@waystation/ssb-pub')).SsbPubModule,
  'dht-seed': async () => (await import('@waystation/dht-seed')).DhtSeedModule,
};
