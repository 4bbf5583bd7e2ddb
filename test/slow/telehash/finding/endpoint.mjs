// An app on the built library, which a test drives by messages.
import { options, report } from './isolated.mjs';
import { LanDiscovery, Mesh, PortMapping, WebRtc } from 'waystation/telehash';

const lan = options.lan && new LanDiscovery(options.lan);
const webRtc = options.webRtc && new WebRtc(options.webRtc);
const mapping = options.mapping && new PortMapping(options.mapping);
const mesh = await Mesh.start({
  ...options.listen,
  accept: () => true,
  plugins: [lan, webRtc, mapping].filter(Boolean),
});

mesh.on('discovered', (peer) => report('discovered', peer));
mesh.on('warning', (error) => report('warning', error.message));
mesh.on('link', (link) => {
  report('link', link.hashname);
  link.on('path', (path) => report('path', path.type));
});
mesh.handle('note', (link, { body }) => report('note', [link.path.type, body.toString()]));

const commands = {
  announce: () => lan.announce(),
  link: (peer) => mesh.link(peer).then((link) => report('linked', link.hashname)),
  paths: () => report('paths', mesh.paths),
  connect: () =>
    webRtc.connect(mesh.links[0]).then(
      () => report('connect', 'open'),
      (error) => report('connect', error.message),
    ),
  note: (text) => mesh.links[0].channels.notify({ type: 'note' }, Buffer.from(text)),
  signal: (signal) => mesh.links[0].channels.notify({ type: 'webrtc', signal }),
  close: () => mesh.close().then(() => process.disconnect()),
};
process.on('message', ({ command, value }) => commands[command](value));
report('ready', mesh.toJSON());
