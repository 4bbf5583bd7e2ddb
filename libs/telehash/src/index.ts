export { fromBase32, toBase32 } from './base32.js';
export { BOX_IDS_PER_PACKET, BOX_ID_BYTES, boxIdOf, messageIdOf, parseId } from './box.js';
export { detach, split } from './bytes.js';
export { type Carrier, type ChannelHandler, MAX_BODY_BYTES } from './channels/channel.js';
export { Channels } from './channels/channels.js';
export { decodeMiss, encodeMiss } from './channels/miss.js';
export { ACK_TIMEOUT_MS, ReliableChannel } from './channels/reliable-channel.js';
export { UnreliableChannel } from './channels/unreliable-channel.js';
export type { Chat, ChatAddress } from './chat/chat.js';
export { Chats } from './chat/chats.js';
export { Mailbox } from './chat/mailbox.js';
export type { ChatEntry } from './chat/messages.js';
export { CHUNK_ACK, ChunkReader, toChunks } from './chunking.js';
export type { Csid } from './cipher-sets/cipher-set.js';
export { CLOAK_BYTES, cloak, decloakInPlace, isCloaked } from './cloak.js';
export { EffortMeter } from './effort.js';
export { BoxClient } from './endpoint/box-client.js';
export { type Pipe, type PipeListener, dial } from './endpoint/pipe.js';
export { Endpoint } from './endpoint/endpoint.js';
export type { Exchange } from './exchange.js';
export { type Keys, decodeKeys, encodeKeys, hashnameOf, isHashname } from './hashname.js';
export { CSIDS, type Identity, generateIdentity, isCsid, publicKeyOf } from './identity.js';
export { HANDSHAKE_TIMEOUT_MS, Link } from './link.js';
export { type Json, type Packet, decodePacket, encodePacket, isWhole } from './lob.js';
export type { LinkJson } from './mesh/target.js';
export { type Path, type SocketPath, socketPath } from './paths.js';
export { type Greeting, Self } from './self.js';
export { acceptStream, openStream } from './stream/stream.js';
export {
  MAX_PACKET_BYTES,
  TOKEN_BYTES,
  type Token,
  csidOf,
  isChannelPacket,
  isMessage,
  senderTokenOf,
  tokenBytes,
  tokenOf,
} from './wire.js';
export type { MeshLink } from './mesh/mesh-link.js';
export { Mesh, type MeshOptions } from './mesh/mesh.js';
