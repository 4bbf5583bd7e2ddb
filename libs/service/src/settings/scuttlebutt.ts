import { count, duration, kind, port, setting, size } from './setting.js';

export const key = kind('KEY', '32 bytes in base64', (text) =>
  /^[A-Za-z\d+/]{43}=$/.test(text) ? Buffer.from(text, 'base64') : undefined,
);

export const scuttlebuttSettings = {
  ssbRoomPort: setting(port, '8008', 'The room, over TCP and WebSocket.'),
  ssbPubPort: setting(port, '8009', 'The pub, over TCP and WebSocket.'),
  ssbWebPort: setting(port, '8081', "The room's pages: invites, aliases and sign-in."),
  ssbNetworkKey: {
    ...setting(
      key,
      '1KHLiKZvAvjbY1ziZEHMXawbCEIM6qwjCDm3VYRan/s=',
      "Only peers with the same key can connect. The default is the main network's.",
    ),
    secret: true,
  },
  ssbMaxConnections: setting(
    count,
    '20000',
    'The most connections to one replica of the room, or of the pub.',
  ),
  ssbHandshakeRate: setting(
    count,
    '100',
    'Handshakes a second from one address, in bursts of ten times that.',
  ),
  ssbIdle: setting(duration, '10m', 'Ends a connection that is silent for this long.'),
  ssbTunnelRate: setting(
    size,
    '8MiB',
    'Bytes a second that one id may send through tunnels. More is slowed down.',
  ),
};
