import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateSecretKey, publicKeyOf } from '@waystation/client';
import { clientOf } from '../../client/clients';
import { temporaryFolder } from '../../support/cleanup';
import { TestRelay, waystation } from '../../support/relay';

test('receive goes on to the mail behind a file whose sender stopped half way', async () => {
  const { zaxUrl } = await TestRelay.start({ roles: 'zax-relay' });
  const secretKey = generateSecretKey();
  const key = join(temporaryFolder(), 'key');
  const out = temporaryFolder();
  writeFileSync(key, JSON.stringify({ version: 1, secretKey }));
  const to = publicKeyOf(secretKey);
  const storage = new Map();
  const first = await clientOf(zaxUrl, { storage });
  const onProgress = (bytes) => bytes > 0 && first.close();
  const sending = first.sendFile(to, { name: 'half', data: new Uint8Array(600_000) }, { onProgress });
  await expect(sending).rejects.toMatchObject({ code: 'closed' });
  await (await clientOf(zaxUrl, { storage })).send(to, 'behind');

  const flags = ['--key', key, '--relay', zaxUrl, '--from', first.publicKey, '--out', out];
  const child = waystation(['receive', ...flags, '--timeout', '10']);
  expect([await child.exited, child.stdout, readdirSync(out)]).toEqual([1, 'behind\n', []]);
  expect(child.stderr).toContain('Cannot save half, which stays on the relay');
}, 120_000);
