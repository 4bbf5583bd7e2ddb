import type { Role } from '@waystation/host/role';
import { dhtSeedSettings } from './settings.js';

export const dhtSeedRole: Role = {
  name: 'dht-seed',
  settings: [dhtSeedSettings],
  optIn: true,
  loadModule: async () => (await import('./dht-seed.module.js')).DhtSeedModule,
};
