import { openStorage } from '../storage.fixture.js';

const LARGE = Buffer.alloc(2000);
const by = (address, kind = 'rules') => ({ kind, address: () => address });

function start() {
  const { storage, someone } = openStorage();
  const { records } = storage;
  const write = (writer, key = { group: someone() }) =>
    records.write(key, LARGE, 60_000, writer).then(
      () => true,
      () => false,
    );
  return { records, someone, write };
}

test('a record that is deleted gives its room back to the address', async () => {
  const { records, someone, write } = start();
  const key = { group: someone() };
  for (let i = 0; i < 100; i++) {
    expect(await write(by('carrier'), key)).toBe(true);
    await records.delete(key, by('carrier'));
  }
  expect(records.used).toBe(0);
});

test("heavy addresses leave room for a light one, and for their own neighbours' marks", async () => {
  const { records, write } = start();
  for (let address = 0; address < 8; address++) while (await write(by(String(address))));
  expect(records.used / records.limit).toBeGreaterThan(0.9);
  expect([await write(by('light')), await write(by('0', 'mark'))]).toEqual([true, true]);
  expect(records.lightRefusals).toBe(0);
});
