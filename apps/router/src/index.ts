import type { Role } from '@waystation/host/role';
import { telehashSettings } from '@waystation/telehash-cluster/settings';
import { routerSettings } from './settings.js';

export const routerRole: Role = {
  name: 'router',
  settings: [telehashSettings, routerSettings],
  loadModule: async () => (await import('./router.module.js')).RouterModule,
};
