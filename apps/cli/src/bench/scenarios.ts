import type { Scenario } from './scenario.js';
import { file } from './zax/file.js';
import { count, download, handshake, upload } from './zax/mail.js';

export const SCENARIOS: ReadonlyMap<string, Scenario> = new Map([
  ['zax-handshake', handshake],
  ['zax-upload', upload],
  ['zax-count', count],
  ['zax-download', download],
  ['zax-file', file],
]);
