import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../support/cleanup';
import { waystation } from '../support/relay';

const fileIn = (folder) => join(folder, 'identity.json');
const textIn = (folder) => readFileSync(fileIn(folder), 'utf8');

async function identity(...args) {
  const child = waystation(['identity', ...args]);
  return { code: await child.exited, stdout: child.stdout, stderr: child.stderr };
}

let dataDir, copyDir, made;
beforeAll(async () => {
  [dataDir, copyDir] = [temporaryFolder(), join(temporaryFolder(), 'new')];
  made = await identity('--data-dir', dataDir, '--keyless-copy', copyDir);
});

test('the copy is the identity less its private keys, and only its owner can read it', () => {
  expect(made).toMatchObject({ code: 0, stdout: expect.stringMatching(/^[a-z2-7]{52}\n$/) });
  const whole = JSON.parse(textIn(dataDir));
  expect(Object.keys(whole.telehash.secrets)).toEqual(['1a', '2a', '3a']);
  expect(JSON.parse(textIn(copyDir))).toEqual({ ...whole, telehash: { keys: whole.telehash.keys } });
  expect(statSync(fileIn(copyDir)).mode & 0o777).toBe(0o600);
});

test('a second run shows the same identity, and only its public parts', async () => {
  const { code, stdout } = await identity('--data-dir', dataDir, '--keyless-copy', copyDir, '--json');
  expect(code).toBe(0);
  const { keys } = JSON.parse(textIn(dataDir)).telehash;
  expect(JSON.parse(stdout)).toEqual({ hashname: made.stdout.trim(), keys, privateKeys: true });
});

test.each([
  ['private keys', () => [dataDir, dataDir]],
  ['another identity', () => [temporaryFolder(), copyDir]],
])('a copy never replaces a file that holds %s', async (holds, folders) => {
  const [from, to] = folders();
  const before = textIn(to);
  const result = await identity('--data-dir', from, '--keyless-copy', to);
  expect(result).toEqual({ code: 1, stdout: '', stderr: expect.stringContaining(`holds ${holds}`) });
  expect(textIn(to)).toBe(before);
});
