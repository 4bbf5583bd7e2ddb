import { openSecretbox, randomBytes } from '@waystation/crypto';
import { LINE_END } from '@waystation/zax';
import { jsonText, seal, sealAsBytes } from './seal.js';

test('each reply opens to its own text alone, whatever was sealed before and after it', () => {
  const key = randomBytes(32);
  // The first two lie on either side of what the shared buffer holds.
  const replies = ['€'.repeat(524_282), '€'.repeat(524_283), '["é😀"]', '', '7'];
  const opened = replies
    .flatMap((json) => [seal(json, key), sealAsBytes(jsonText(json), key)])
    .map(String)
    .map((reply) => {
      const [nonce, box] = reply.split(LINE_END).map((line) => Buffer.from(line, 'base64'));
      return openSecretbox(box, nonce, key).toString();
    });
  expect(opened).toEqual(replies.flatMap((json) => [json, json]));
});
