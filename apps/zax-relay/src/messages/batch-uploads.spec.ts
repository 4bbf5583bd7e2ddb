import { BatchUploads } from './batch-uploads.js';

test('a batch that is stored one by one is answered before its deadline, with the rest not tried', async () => {
  const caller = { deadlineMs: Infinity };
  const engine = { generation: 'first', storeTimeMs: Date.now };
  const messages = { lifeMsOf: () => 1000, storeTogether: async () => undefined };
  const upload = async () => {
    caller.deadlineMs = performance.now() + 100;
    return { token: 'token', expiresAt: 1 };
  };
  const batches = new BatchUploads(engine, messages, { upload }, {}, { counter: () => ({ count() {} }) });
  const { verdicts } = await batches.upload(caller, { payloads: [{ nonce: 'a' }, { nonce: 'b' }] });
  expect(verdicts).toEqual([{ token: 'token', expiresAt: 1 }, { refused: 'not-tried' }]);
});
