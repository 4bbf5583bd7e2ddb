// Listens to the LAN by broadcast and by multicast, and sends what the test asks it to.
import { options, report } from './isolated.mjs';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';

const GROUP = '239.42.42.42';

for (const address of [GROUP, '10.42.0.255']) {
  const socket = createSocket({ type: 'udp4', reuseAddr: true }, () => report('heard', address));
  await once(socket.bind(42420, address), 'listening');
  if (address === GROUP) socket.addMembership(GROUP, options.address);
}

const sender = createSocket('udp4');
await once(sender.bind(0, options.address), 'listening');
sender.setBroadcast(true);
sender.setMulticastInterface(options.address);
process.on('message', ({ command: to, value }) => sender.send(Buffer.from(value, 'hex'), 42420, to));
report('ready', sender.address().port);
