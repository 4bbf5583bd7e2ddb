import { ClusterSecret } from '@waystation/crypto';
import { WebPush } from './web-push.js';

const listed = ['https://push.example', 'https://*.wide.example'];
const webPush = new WebPush(listed, 'mailto:a@example.org', new ClusterSecret(Buffer.alloc(32)));

test.each([
  ['https://PUSH.example:443/a', true],
  ['https://a.b.wide.example/a', true],
  ['http://push.example/a', false],
  ['https://push.example:8443/a', false],
  ['https://push.example.other.example/a', false],
  ['https://push.example@other.example/a', false],
  ['https://notwide.example/a', false],
  ['https://other.example/.wide.example', false],
  ['http://a.wide.example/a', false],
])('whether %s is on a listed host is %s', (endpoint, allowed) => {
  expect(webPush.allows(endpoint)).toBe(allowed);
});
