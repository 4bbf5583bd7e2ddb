import { count, integer, onOff, setting, size } from './setting.js';

export const ssbPubSettings = {
  ssbPubHops: setting(
    integer(1, 4),
    '2',
    'How far replication reaches. At 1, only feeds that the pub follows.',
  ),
  ssbPubMaxFeeds: setting(count, '50000', 'The most feeds that are replicated. The nearest come first.'),
  ssbPubFeedQuota: setting(size, '64MiB', 'Room for the messages of one feed.'),
  ssbPubCapacity: setting(size, '4GiB', 'Room for the messages of all feeds.'),
  ssbPubPublish: setting(
    onOff,
    'on',
    'Whether the pub adds to its own feed. Turn it off to restore a backup.',
  ),
};
