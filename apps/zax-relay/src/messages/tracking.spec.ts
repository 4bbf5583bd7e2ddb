import { ClusterSecret } from '@waystation/crypto';
import { NO_SUCH_MESSAGE } from '@waystation/zax';
import { Tracking } from './tracking.js';

test('a message that is lost just after its look-up is not reported as waiting in the new generation', async () => {
  const held = new Set(['waits']);
  const engine = {
    generation: 'first',
    storeTimeMs: Date.now,
    keys: { get: async () => undefined },
    async currentGeneration() {
      held.clear();
      return (this.generation = 'second');
    },
  };
  const messages = { secondsLeft: async (_, token) => (held.has(token) ? 60 : NO_SUCH_MESSAGE) };
  const tracking = new Tracking(engine, messages, new ClusterSecret(Buffer.alloc(32)));
  const status = await tracking.status(Buffer.alloc(32), ['taken', 'waits']);
  expect(await status()).toMatchObject({
    generation: 'second',
    secondsLeft: [NO_SUCH_MESSAGE, NO_SUCH_MESSAGE],
  });
});
