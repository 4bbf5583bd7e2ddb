// What a command needs before it knows that it will start a relay. Nest, which is slow to load, stays out.
export { AdminClient } from './access/admin-client.js';
export { drainDelayOf, stopLimitOf } from './drain.js';
export { WELL_KNOWN_PATH } from './directory.js';
export { OperatorError, UsageError, codeOf, messageOf } from './operator-error.js';
export { settingsReference } from './settings/reference.js';
export { type Settings, describeSettings, resolveSettings } from './settings/schema.js';
export { type Kind, count, duration, integer, kind, listOf, port, size } from './settings/setting.js';
export { key as base64Key } from './settings/scuttlebutt.js';
export { printable, readTextFile } from './text.js';
