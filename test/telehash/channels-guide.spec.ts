import { expectGuideToRun } from '../support/guide';

test('the examples of channels print what their comments say, and then let the process end', () =>
  expectGuideToRun('docs/telehash-channels.md'));
