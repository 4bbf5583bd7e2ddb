import { join } from 'node:path';
import { temporaryFolder } from '../../support/cleanup';
import { Replica, runCommand } from '../drivers/replica';
import { CURRENT, RELEASES } from '../releases';

const newKeyPath = () => join(temporaryFolder(), 'key.json');

describe.each(RELEASES)('a key file that release $name made', (release) => {
  test('has the same public key, and opens mail that the release sent to it', async () => {
    const [annKey, bobKey] = [newKeyPath(), newKeyPath()];
    const ann = await runCommand(release, 'keygen', '--key', annKey);
    const bob = await runCommand(release, 'keygen', '--key', bobKey);
    const { zaxUrl } = await Replica.of(CURRENT, { roles: 'zax-relay' });
    await runCommand(release, 'send', '--key', annKey, '--relay', zaxUrl, `--to=${bob}`, 'Hello, Bob');

    expect(await runCommand(CURRENT, 'keygen', '--key', bobKey)).toBe(bob);
    const received = await runCommand(
      CURRENT,
      'receive',
      '--key',
      bobKey,
      '--relay',
      zaxUrl,
      `--from=${ann}`,
    );
    expect(received).toBe('Hello, Bob');
  });

  test('has the same telehash hashname', async () => {
    const key = newKeyPath();
    const hashname = await runCommand(release, 'hashname', '--key', key);
    expect(await runCommand(CURRENT, 'hashname', '--key', key)).toBe(hashname);
  });
});
