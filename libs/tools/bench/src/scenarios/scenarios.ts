import type { Scenario } from './scenario.js';
import { pubIngest } from './scuttlebutt/pub.js';
import { roomConnect, roomTunnel } from './scuttlebutt/room.js';
import * as telehash from './telehash/scenarios.js';
import { file, fileDownload } from './zax/file.js';
import { batch, count, download, handshake, upload } from './zax/mail.js';
import { phones } from './zax/phones.js';
import { idle, push } from './zax/push.js';

export const SCENARIOS: ReadonlyMap<string, Scenario> = new Map([
  ['zax-handshake', handshake],
  ['zax-upload', upload],
  ['zax-batch', batch],
  ['zax-count', count],
  ['zax-download', download],
  ['zax-file', file],
  ['zax-file-download', fileDownload],
  ['zax-push', push],
  ['zax-idle', idle],
  ['zax-phones', phones],
  ['telehash-link', telehash.link],
  ['telehash-keepalive', telehash.keepalive],
  ['telehash-bridge', telehash.bridge],
  ['telehash-box', telehash.box],
  ['telehash-idle', telehash.idle],
  ['ssb-room-connect', roomConnect],
  ['ssb-room-tunnel', roomTunnel],
  ['ssb-pub-ingest', pubIngest],
]);
