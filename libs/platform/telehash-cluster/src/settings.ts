// The settings that more than one telehash role reads.
import {
  type ProcessSettings,
  type ValuesOf,
  duration,
  kind,
  listOf,
  oneOf,
  setting,
  settingGroup,
  size,
} from '@waystation/settings';

/** A message crosses the bus in one frame. */
const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;

const messageSize = kind(size.placeholder, 'a size of at most 4MiB', (text) =>
  size.parse(text) <= MAX_MESSAGE_BYTES ? size.parse(text) : undefined,
);

export const telehashSettings = settingGroup('Telehash', {
  telehashCipherSets: setting(
    listOf(oneOf('1a', '2a', '3a')),
    '1a,2a,3a',
    'The cipher sets that may link. 1a is weak. The hashname stays the same.',
  ),
  telehashLinkIdle: setting(duration, '10m', 'Ends a link or a connection that is silent for this long.'),
  telehashRouteTtl: setting(duration, '10m', 'How long an unused bridge is kept.'),
  boxMessageSize: setting(messageSize, '256KiB', 'The largest message that a box takes.'),
});

export type TelehashSettings = ProcessSettings & ValuesOf<typeof telehashSettings>;
