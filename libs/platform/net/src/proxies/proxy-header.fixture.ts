import ipaddr from 'ipaddr.js';

export const headerV1 = (ip, port) =>
  Buffer.from(`PROXY TCP${ip.includes(':') ? 6 : 4} ${ip} ${ip} ${port} 443\r\n`);

export function headerV2(ip, port, { command = 0x21, extensions = [] } = {}) {
  const address = ipaddr.parse(ip).toByteArray();
  const body = [...address, ...address.map(() => 1), port >> 8, port & 0xff, 1, 187, ...extensions];
  const fixed = [command, address.length === 4 ? 0x11 : 0x21, body.length >> 8, body.length & 0xff];
  return Buffer.concat([Buffer.from('0d0a0d0a000d0a515549540a', 'hex'), Buffer.from([...fixed, ...body])]);
}
