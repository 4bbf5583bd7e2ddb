import { ClusterSecret } from '@waystation/crypto';
import { Refusal } from '@waystation/observe';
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

test('a repeat is not refused when its first copy is taken just as it arrives', async () => {
  const store = jest.fn().mockRejectedValueOnce(new Refusal('mailbox_full')).mockResolvedValue('token');
  const messages = { store, tokenFor: () => 'token', secondsLeft: () => NO_SUCH_MESSAGE, lifeMsOf: () => 1 };
  const engine = { generation: 'first', storeTimeMs: Date.now };
  const tracking = new Tracking(engine, messages, new ClusterSecret(Buffer.alloc(32)));
  expect(await tracking.upload({}, 'bob', {}, 'first')).toMatchObject({ token: 'token' });

  store.mockRejectedValue(new Refusal('mailbox_full'));
  await expect(tracking.upload({}, 'bob', {}, 'first')).rejects.toThrow('mailbox_full');
});
