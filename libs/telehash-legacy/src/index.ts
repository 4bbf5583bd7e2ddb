export { type Address, formatAddress, parseAddress } from './dht/address.js';
export type { LookupResult } from './dht/lookup.js';
export { DHT_DROP_REASONS, type DhtDropReason, type DhtIo, type DhtNode, type DhtStats } from './dht/node.js';
export { bindUdp, type UdpBinding, type UdpOptions } from './dht/udp.js';
export { type V1Contact, type V1Options, V1Switch } from './v1/switch.js';
export { endOf, type Signals, type TapRule } from './v1/telex.js';
