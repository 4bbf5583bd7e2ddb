import type { Role } from '@waystation/host/role';
import { telehashSettings } from '@waystation/telehash-cluster/settings';
import { gatewaySettings } from './settings.js';

export const gatewayRole: Role = {
  name: 'gateway',
  settings: [telehashSettings, gatewaySettings],
  // Its own bridges need no store.
  servesWithoutEngine: true,
  loadModule: async () => (await import('./gateway.module.js')).GatewayModule,
};
