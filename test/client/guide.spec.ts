import { expectGuideToRun } from '../support/guide';
import { TestRelay } from '../support/relay';

test("the guide's examples print what their comments say, and then let the process end", async () => {
  const relay = await TestRelay.start({ roles: 'zax-relay' });
  await expectGuideToRun('docs/client.md', 'http://127.0.0.1:8080', relay.zaxUrl);
});
