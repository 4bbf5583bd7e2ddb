import { openStorage } from '../storage.fixture.js';

test("an address's new identities leave room to mark others, and one with mail is still spared a purge", async () => {
  const { storage, someone } = openStorage();
  const { seenRecipients } = storage;
  async function visit(address, hasMail = false) {
    const recipient = someone();
    await seenRecipients.markSeen(recipient, { address: () => address, hasMail });
    return [await seenRecipients.wasSeen(recipient), await seenRecipients.hasAnyMark(recipient)];
  }
  expect(await seenRecipients.hasGaps()).toBe(false);
  for (let i = 0; i < 5000; i++) await visit('heavy');

  expect(await visit('heavy')).toEqual([false, false]);
  expect(await visit('heavy', true)).toEqual([false, true]);
  expect(await visit('light')).toEqual([true, true]);
  expect(await seenRecipients.hasGaps()).toBe(true);
});
