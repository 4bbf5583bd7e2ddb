import type { Role } from '@waystation/host/role';
import { ssbListenerSettings } from '@waystation/net/settings';
import { ssbBlobSettings, ssbPubSettings } from './settings.js';

export const ssbPubRole: Role = {
  name: 'ssb-pub',
  settings: [ssbListenerSettings, ssbPubSettings, ssbBlobSettings],
  optIn: true,
  needsDurableStore: true,
  loadModule: async () => (await import('./ssb-pub.module.js')).SsbPubModule,
};
