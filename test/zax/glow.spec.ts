import { findLeaks } from '../support/blindness';
import { TestRelay } from '../support/relay';
import { converse } from './glow-conversation';

test('glow.ts exchanges messages and a file through the embedded relay, whose logs name nobody', async () => {
  const relay = await TestRelay.start({ logLevel: 'debug' });
  const identifiers = await converse(relay.zaxUrl);
  expect(findLeaks({ logs: Buffer.from(relay.child.output) }, identifiers)).toEqual([]);
});
