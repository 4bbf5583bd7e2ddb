import { count, duration, integer, kind, listOf, oneOf, port, setting, size } from './setting.js';

/** A message crosses the bus in one frame. */
const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;

const messageSize = kind(size.placeholder, 'a size of at most 4MiB', (text) =>
  size.parse(text) <= MAX_MESSAGE_BYTES ? size.parse(text) : undefined,
);

export const telehashSettings = {
  telehashPort: setting(port, '42424', 'Telehash over UDP and TCP.'),
  telehashHttpPort: setting(port, '42425', 'Telehash over socket.io and WebSocket; link.json and WebFinger.'),
  telehashTlsPort: setting(port, '42428', 'Telehash over TLS. Open only with --tls-cert.'),
  telehashCipherSets: setting(
    listOf(oneOf('1a', '2a', '3a')),
    '1a,2a,3a',
    'The cipher sets that may link. 1a is weak. The hashname stays the same.',
  ),
  telehashMaxLinks: setting(count, '100000', 'The most endpoints that one router links with.'),
  telehashMaxConnections: setting(count, '50000', 'The most connections, of all transports, to one gateway.'),
  telehashLinkDeadline: setting(duration, '30s', 'Ends a connection that has not linked within this time.'),
  telehashLinkIdle: setting(duration, '10m', 'Ends a link or a connection that is silent for this long.'),
  telehashRouteTtl: setting(duration, '10m', 'How long an unused bridge is kept.'),
  telehashRoutesPerLink: setting(
    integer(1, 4096),
    '256',
    'The most bridges to one endpoint. The oldest makes room.',
  ),
  telehashPeerRate: setting(count, '20', 'Peer requests a second from one endpoint.'),
  telehashChannelRate: setting(count, '200', 'Channels that one endpoint may open a second.'),
  telehashBridgeRate: setting(size, '8MiB', 'Bytes a second that one gateway bridges to one endpoint.'),
  boxSize: setting(size, '1MiB', "One sender's mail for one recipient. The oldest makes room."),
  boxMessageSize: setting(messageSize, '256KiB', 'The largest message that a box takes.'),
  boxesPerRecipient: setting(integer(1, 10_000), '1000', 'How many senders may have mail for one recipient.'),
  boxTtl: setting(duration, '7d', 'The longest that a box keeps a message.'),
};
