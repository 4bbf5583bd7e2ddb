import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from './cleanup';
import { Child } from './process';
import { ROOT } from './relay';

/** Runs a page's examples as one program, which has to print what its comments say and end by itself. */
export async function expectGuideToRun(page: string, documentedUrl = '', actualUrl = '') {
  const guide = readFileSync(join(ROOT, page), 'utf8');
  const cwd = temporaryFolder();
  const code = [...guide.matchAll(/^```js\n(.*?)^```/gms)].map(([, example]) => example).join('');
  const printed = [...code.matchAll(/console\.log.* \/\/ (.*\n)/g)].map(([, line]) => line);
  expect(printed.length).toBeGreaterThan(4);

  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/waystation'));
  writeFileSync(join(cwd, 'guide.mjs'), code.replaceAll(documentedUrl, actualUrl));
  const child = new Child(process.execPath, ['guide.mjs'], { cwd });
  expect([await child.exited, child.stderr, child.stdout]).toEqual([0, '', printed.join('')]);
}
