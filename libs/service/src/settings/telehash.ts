import { port, setting } from './setting.js';

export const telehashSettings = {
  telehashPort: setting(port, '42424', 'Telehash over UDP and TCP.'),
  telehashHttpPort: setting(port, '42425', 'Telehash over HTTP.'),
};
