import { RawClient } from './raw-client';
import { DEPLOYMENTS } from './relays';

/** As UTF-8, all of these are the same bytes. */
const IDS = ['\ud800', '\ud801', '\udfff', '\ufffd'];

describe.each(Object.keys(DEPLOYMENTS))('%s', (deployment) => {
  let client;
  beforeEach(async () => (client = await RawClient.login((await DEPLOYMENTS[deployment]()).urls)));
  const waitingIds = async () => (await client.call('download')).map(({ nonce }) => nonce);

  test('ids that differ only in lone surrogates name different messages and files', async () => {
    for (const nonce of IDS) await client.call('upload', { to: client.hpk, payload: { nonce, ctext: 'x' } });
    expect(await waitingIds()).toEqual(IDS);
    await client.call('delete', { payload: [IDS[1]] });
    expect(await waitingIds()).toEqual([IDS[0], IDS[2], IDS[3]]);

    const uploadIDs = new Set();
    for (const nonce of IDS) {
      const fields = { to: client.hpk, file_size: 1, metadata: { nonce, ctext: 'x' } };
      uploadIDs.add((await client.call('startFileUpload', fields)).uploadID);
    }
    expect(uploadIDs.size).toBe(IDS.length);
  });
});
