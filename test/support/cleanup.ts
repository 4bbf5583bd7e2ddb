// Whatever a test starts is stopped after that test, or after the file if a `beforeAll` started it.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const afterFile = [];
let afterTest;

export function onCleanup(stop) {
  (afterTest ?? afterFile).push(stop);
}

async function runAll(stops) {
  while (stops.length > 0) await stops.pop()();
}

beforeEach(() => void (afterTest = []));
afterEach(async () => {
  await runAll(afterTest ?? []);
  afterTest = undefined;
});
afterAll(() => runAll(afterFile));

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'waystation-'));
  onCleanup(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
