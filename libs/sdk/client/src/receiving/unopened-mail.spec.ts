import { randomBytes } from 'node:crypto';
import { ClientStore } from '../storage/client-store.js';
import { UnopenedMail } from './unopened-mail.js';

afterEach(() => jest.restoreAllMocks());

test('a copy keeps its place if another instance writes it again unannounced, and the clock goes back', async () => {
  const mailOn = (storage) => new UnopenedMail(new ClientStore(storage, 'key', randomBytes));
  const message = { item: { from: 'bob', data: '', nonce: '' }, uploadIDs: {} };
  const [storage, elsewhere] = [new Map(), new Map()];
  const mail = mailOn(storage);
  const now = jest.spyOn(Date, 'now').mockReturnValue(1000);
  await mail.keep('first', message);
  now.mockReturnValue(1050);
  await mailOn(elsewhere).keep('first', message);
  for (const [key, value] of elsewhere) if (key.endsWith('/first')) storage.set(key, value);
  now.mockReturnValue(0);
  await mail.keep('second', message);

  const reopened = mailOn(storage);
  await reopened.refresh();
  expect(reopened.entries().map(([id]) => id)).toEqual(['first', 'second']);
});
