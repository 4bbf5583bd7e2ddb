// `waystation/telehash`. Every name here is a promise to apps.
export { type Identity, generateIdentity } from './identity.js';
export type { LinkRequest } from './mesh/doorman.js';
export type { LinkState, MeshLink } from './mesh/mesh-link.js';
export { type LinkOptions, Mesh, type MeshOptions } from './mesh/mesh.js';
export type { MeshPlugin } from './mesh/plugin.js';
export type { LinkJson, LinkJwk, LinkTarget } from './mesh/target.js';
export { type BlockReceiver, type BlockSender, acceptBlocks, openBlocks } from './block/block.js';
export { ChannelError } from './channels/channel-error.js';
export { jweToPacket, jwsToPacket, packetToJwe, packetToJws } from './jose.js';
export type { Address } from './sock/address.js';
export { type TcpBinding, type UdpTunnel, bindTcp, bindUdp, connectTcp, connectUdp } from './sock/client.js';
export { type SockPolicy, type SockRequest, serveSock } from './sock/server.js';
export type { ChannelStream, StreamOptions } from './stream/channel-stream.js';
export { LobMessage } from './stream/messages.js';
export { acceptStream, openStream, purposeOf } from './stream/stream.js';
export { type ThtpHandler, serveThtp, thtpFetch } from './thtp/thtp.js';
