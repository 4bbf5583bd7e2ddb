import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { readConfigFile } from './config-file.js';

const folder = mkdtempSync(join(tmpdir(), 'waystation-'));
afterAll(() => rmSync(folder, { recursive: true }));

function read(text, encoding = 'utf8') {
  writeFileSync(join(folder, 'config'), text, encoding);
  return Object.fromEntries(readConfigFile(join(folder, 'config')));
}

it('takes no-break spaces around keys as spaces, and keeps those within a value', () => {
  expect(read('a\u00a0:\u00a0x\u00a0y\nb:\n\u00a0\u00a0-\u00a01\n')).toEqual({ a: 'x\u00a0y', b: '1' });
});

it('refuses a value in a legacy code page, but not a comment', () => {
  expect(() => read('data-dir: /srv/café', 'latin1')).toThrow(/"data-dir" in .* not UTF-8/);
  expect(read('# café\na: 1', 'latin1')).toEqual({ a: '1' });
});
