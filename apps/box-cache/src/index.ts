import type { Role } from '@waystation/host/role';
import { boxCacheSettings } from './settings.js';

export const boxCacheRole: Role = {
  name: 'box-cache',
  settings: [boxCacheSettings],
  storesMail: true,
  loadModule: async () => (await import('./box-cache.module.js')).BoxCacheModule,
  loadMailSelector: async () => (await import('./mail-selector.js')).selectBoxMail,
};
