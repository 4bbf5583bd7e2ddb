import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../support/cleanup';
import { Child } from '../support/process';
import { ROOT } from '../support/relay';

test('the examples of channels print what their comments say, and then let the process end', async () => {
  const cwd = temporaryFolder();
  const guide = readFileSync(join(ROOT, 'docs/telehash-channels.md'), 'utf8');
  const code = [...guide.matchAll(/^```js\n(.*?)^```/gms)].map(([, example]) => example).join('');
  const printed = [...code.matchAll(/console\.log.* \/\/ (.*\n)/g)].map(([, line]) => line);
  expect(printed.length).toBeGreaterThan(4);

  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/waystation'));
  writeFileSync(join(cwd, 'guide.mjs'), code);
  const child = new Child(process.execPath, ['guide.mjs'], { cwd });
  expect([await child.exited, child.stderr, child.stdout]).toEqual([0, '', printed.join('')]);
});
