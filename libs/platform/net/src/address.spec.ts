import { addressGroup } from './address.js';

test.each([
  ['192.0.2.1', '192.0.2.1'],
  ['::ffff:192.0.2.1', '192.0.2.1'],
  ['2001:db8:1:2:3:4:5:6', '2001:db8:1:2::/64'],
  ['fe80::1%eth0', 'fe80:0:0:0::/64'],
])('%s counts as %s', (ip, group) => expect(addressGroup(ip)).toBe(group));

test('a link-local address is grouped whatever its interface is called', () => {
  expect(addressGroup('fe80::1%br-0a.1')).toBe('fe80:0:0:0::/64');
});
