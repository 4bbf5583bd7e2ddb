import type { Type } from '@nestjs/common';
import type { Role } from '@waystation/service';

/** Loaded on demand, so that a process pays only for its own roles. */
export const ROLE_MODULES: Partial<Record<Role, () => Promise<Type>>> = {
  'zax-relay': async () => (await import('@waystation/zax-relay')).ZaxRelayModule,
};
