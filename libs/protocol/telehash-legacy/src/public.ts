// `waystation/telehash-legacy`. Every name here is a promise to apps.
export { type DhtAddress as Address, formatAddress, parseAddress } from './dht/address.js';
export type { LookupResult } from './dht/lookup.js';
export { DHT_DROP_REASONS, type DhtDropReason, type DhtIo, type DhtNode, type DhtStats } from './dht/node.js';
export { bindUdp, type UdpBinding, type UdpOptions } from './dht/udp.js';
export { type V1Contact, type V1Options, V1Switch } from './v1/switch.js';
export { endOf, type Signals, type TapRule } from './v1/telex.js';
export type { V2Channel } from './v2/channels.js';
export { generateV2Key } from './v2/wire/keys.js';
export { type V2Seed, formatSeedsFile, parseSeedsFile } from './v2/seeds-file.js';
export { type V2Listener, type V2Options, V2Switch } from './v2/switch.js';
