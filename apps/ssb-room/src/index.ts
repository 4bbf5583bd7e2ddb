import type { Role } from '@waystation/host/role';
import { ssbListenerSettings } from '@waystation/net/settings';
import { ssbRoomSettings } from './settings.js';

export const ssbRoomRole: Role = {
  name: 'ssb-room',
  settings: [ssbListenerSettings, ssbRoomSettings],
  optIn: true,
  needsDurableStore: true,
  loadModule: async () => (await import('./ssb-room.module.js')).SsbRoomModule,
};
