import { openSecretbox, randomBytes } from '@waystation/crypto';
import { LINE_END } from '@waystation/zax';
import { seal } from './seal.js';

test('each reply opens to its own text alone, whatever was sealed before and after it', () => {
  const key = randomBytes(32);
  // The first two lie on either side of what the shared buffer holds.
  const replies = [['€'.repeat(349_520)], ['€'.repeat(349_521)], ['["é', '😀', '"]'], [], ['7']];
  const opened = replies
    .map((parts) => seal(parts, key))
    .map((reply) => {
      const [nonce, box] = reply.split(LINE_END).map((line) => Buffer.from(line, 'base64'));
      return openSecretbox(box, nonce, key).toString();
    });
  expect(opened).toEqual(replies.map((parts) => parts.join('')));
});
