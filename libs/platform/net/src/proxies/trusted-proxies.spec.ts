import { processSettings, resolveSettings } from '@waystation/settings';
import { edgeSettings } from '../settings.js';
import { TrustedProxies } from './trusted-proxies.js';

const clientOf = (trustedProxies, remoteAddress, forwarded) =>
  new TrustedProxies(resolveSettings([processSettings, edgeSettings], { trustedProxies }, {})).originOf({
    socket: { remoteAddress },
    headers: { 'x-forwarded-for': forwarded },
  }).remoteAddress;

it.each([
  ['10.0.0.1', undefined, '10.0.0.1'],
  ['10.0.0.1', '192.0.2.1', '192.0.2.1'],
  ['::ffff:10.0.0.1', '192.0.2.1:4711', '192.0.2.1'],
  ['fd00::1', '[2001:DB8::1]:4711', '2001:db8::1'],
  ['10.0.0.1', '198.51.100.1, 192.0.2.1 ,10.9.9.9', '192.0.2.1'],
  ['10.0.0.1', '192.0.2.1, unknown', '10.0.0.1'],
  ['10.0.0.1', '', '10.0.0.1'],
  ['fd00::2', '192.0.2.1', 'fd00::2'],
  ['198.51.100.1', '192.0.2.1', '198.51.100.1'],
])('takes a request from %s, forwarded for %j, to be from %s', (peer, forwarded, client) => {
  expect(clientOf('10.0.0.0/8, fd00::1', peer, forwarded)).toBe(client);
});

it('trusts nobody by default', () => {
  expect(clientOf(undefined, '127.0.0.1', '192.0.2.1')).toBe('127.0.0.1');
});

it.each(['10.1', '10.0.0.0/33', '10.0.0.0/', 'ingress', 'fe80::1%eth0'])('refuses to trust %s', (text) => {
  expect(() => clientOf(text)).toThrow('--trusted-proxies must be IP addresses or networks');
});
