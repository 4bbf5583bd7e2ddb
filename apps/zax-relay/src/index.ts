import type { Role } from '@waystation/host/role';
import { zaxSettings } from './settings.js';

export const zaxRelayRole: Role = {
  name: 'zax-relay',
  settings: [zaxSettings],
  storesMail: true,
  loadModule: async () => (await import('./zax-relay.module.js')).ZaxRelayModule,
  loadModuleBesideWorkers: async () => (await import('@waystation/access')).AccessModule,
  loadMailSelector: async () => (await import('./mail-selector.js')).selectZaxMail,
};
