import {
  type ProcessSettings,
  type ValuesOf,
  duration,
  integer,
  setting,
  settingGroup,
  size,
} from '@waystation/settings';

export const boxCacheSettings = settingGroup('Telehash boxes', {
  boxSize: setting(size, '1MiB', "One sender's mail for one recipient. The oldest makes room."),
  boxesPerRecipient: setting(integer(1, 10_000), '1000', 'How many senders may have mail for one recipient.'),
  boxTtl: setting(duration, '7d', 'The longest that a box keeps a message.'),
});

export type BoxCacheSettings = ProcessSettings & ValuesOf<typeof boxCacheSettings>;
