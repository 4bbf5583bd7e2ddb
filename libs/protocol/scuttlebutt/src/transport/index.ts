export { type Address, formatAddress, parseAddresses } from './address.js';
export {
  type AcceptOptions,
  type ConnectOptions,
  HANDSHAKE_LIMIT_MS,
  accept,
  connect,
  connectOver,
  overWebSocket,
} from './connect.js';
export { RawJson, RpcError } from './frames.js';
export { HandshakeError, MAIN_NETWORK_KEY } from './handshake.js';
export { type Identity, createIdentity } from './identity.js';
export { type Method, type Methods, PEER_REFUSALS, Peer, type PeerOptions } from './peer.js';
export { keepAlive, pingMethod } from './ping.js';
export { RpcStream, type StreamListener } from './stream.js';
export { type LanDiscovery, type LanOptions, discoverOnLan } from './lan.js';
