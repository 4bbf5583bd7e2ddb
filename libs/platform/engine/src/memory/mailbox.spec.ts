import { MemoryMailbox } from './mailbox.js';

test('entries expire each at its own time, and are not looked at before one is due', () => {
  const mailbox = new MemoryMailbox();
  let looks = 0;
  for (const ttlMs of [30, 10, 20]) {
    mailbox.add({
      label: String(ttlMs),
      sender: '',
      note: '',
      body: Buffer.alloc(0),
      size: 0,
      cursor: 0,
      get expiresAt() {
        looks++;
        return ttlMs;
      },
    });
  }
  looks = 0;
  expect(mailbox.expired(9)).toEqual([]);
  expect(looks).toBe(0);
  const left = [10, 19, 20, 30].map((now) => {
    for (const entry of mailbox.expired(now)) mailbox.remove(entry);
    return mailbox.entries.size;
  });
  expect(left).toEqual([2, 2, 1, 0]);
});
