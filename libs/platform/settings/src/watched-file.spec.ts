import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { WatchedFile } from './watched-file.js';

const folder = mkdtempSync(join(tmpdir(), 'waystation-'));
afterAll(() => rmSync(folder, { recursive: true }));

it.each([
  ['is read again after the system refused it', { code: 'EMFILE' }, 'newer'],
  ['is not read again after it was found to be bad', {}, 'old'],
])('a new version %s', (_, fields, value) => {
  const path = join(folder, 'list');
  writeFileSync(path, 'old');
  const failures = [];
  const file = new WatchedFile('--deny-list', path, (text) => {
    if (failures.length > 0) throw failures.pop();
    return text;
  });
  writeFileSync(path, 'newer');
  failures.push(Object.assign(new Error('no luck'), fields));
  expect([file.poll(), file.poll()]).toEqual([false, false]);
  expect(file.problem).toContain('no luck');
  file.poll();
  expect(file.value).toBe(value);
});
