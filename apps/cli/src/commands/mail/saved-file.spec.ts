import { existsSync, readFileSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, posix, win32 } from 'node:path';
import fc from 'fast-check';
import { temporaryFolder } from '../../../../../test/support/cleanup.js';
import { safeFileName, saveFile } from './saved-file.js';

async function* bytes(text) {
  yield Buffer.from(text);
}

test.each([
  ['holiday photo.jpg', 'holiday photo.jpg'],
  ['報告.tar.gz', '報告.tar.gz'],
  ['../../notes.txt', 'notes.txt'],
  ['C:\\Users\\notes.txt', 'notes.txt'],
  ['..', 'file'],
  ['.profile', 'profile'],
  ['-rf', 'rf'],
  ['nul.txt', '_nul.txt'],
  ['a\u202egpj.exe', 'a_gpj.exe'],
  [`${'é'.repeat(300)}.pdf`, `${'é'.repeat(100)}.pdf`],
])('the name %j is saved as %j', (offered, saved) => {
  expect(safeFileName(offered)).toBe(saved);
});

test('any name becomes one short, visible path segment', () => {
  const unit = fc.oneof(fc.constantFrom(...'./\\: -\0\n'), fc.string({ unit: 'binary', maxLength: 40 }));
  fc.assert(
    fc.property(fc.string({ unit, maxLength: 30 }), (offered) => {
      const name = safeFileName(offered);
      expect([posix.basename(name), win32.basename(name)]).toEqual([name, name]);
      expect(name).toMatch(/^[^.\p{Cc}]\P{Cc}*$/u);
      expect(Buffer.byteLength(name)).toBeLessThan(240);
    }),
    { seed: 1, numRuns: 500 },
  );
});

test('a file neither replaces another nor follows a link', async () => {
  const folder = temporaryFolder();
  const elsewhere = join(temporaryFolder(), 'target');
  writeFileSync(join(folder, 'a.txt'), 'old');
  symlinkSync(elsewhere, join(folder, 'a (2).txt'));
  expect(await saveFile(folder, 'a.txt', bytes('new'))).toBe(join(folder, 'a (3).txt'));
  expect(readFileSync(join(folder, 'a.txt'), 'utf8')).toBe('old');
  expect(readFileSync(join(folder, 'a (3).txt'), 'utf8')).toBe('new');
  expect(existsSync(elsewhere)).toBe(false);
});

test('a download that fails leaves nothing behind', async () => {
  const folder = temporaryFolder();
  async function* damaged() {
    yield* bytes('half');
    throw new Error('damaged');
  }
  await expect(saveFile(folder, 'a.txt', damaged())).rejects.toThrow('damaged');
  expect(readdirSync(folder)).toEqual([]);
});
