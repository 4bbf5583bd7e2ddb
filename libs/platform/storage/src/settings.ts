import { parseRedisUrl } from '@waystation/engine';
import {
  type ProcessSettings,
  UsageError,
  type ValuesOf,
  integer,
  optional,
  percent,
  setting,
  settingGroup,
  size,
  toggle,
} from '@waystation/settings';

const redisUrl = { placeholder: 'URL', parse: parseRedisUrl };

export const storageSettings = settingGroup(
  'Storage',
  {
    redis: {
      ...optional(
        redisUrl,
        'redis://, rediss://, redis+cluster://h:p,h:p or redis+sentinel://h:p,h:p/name. Default: the embedded engine.',
      ),
      secret: true,
    },
    redisMinReplicas: setting(
      integer(0, 16),
      '0',
      'Acknowledge mail only once this many Redis replicas have it.',
    ),
    durableRedis: {
      ...optional(
        redisUrl,
        'A second Redis, with its append-only log on, for Scuttlebutt. Default: a database in the data folder.',
      ),
      secret: true,
    },
    allowUnsafeRedis: setting(toggle, 'off', 'Accept a Redis that snapshots, logs or evicts.'),
    capacity: optional(
      size,
      "Memory for all mail and files. Default: 70% of Redis's maxmemory, or what fits the container's memory limit, or else 1GiB.",
    ),
    senderShare: setting(percent, '10%', "The most of the capacity that one sender's mail may take."),
    addressShare: setting(percent, '25%', 'The same for mail sent from one address (for IPv6, one /64).'),
    fileShare: setting(percent, '50%', 'The same for all files.'),
    strangerShare: setting(percent, '25%', 'The same for all mail to recipients not seen in 30 days.'),
  },
  ({ redis, redisMinReplicas }) => {
    if (redisMinReplicas > 0 && !redis) throw new UsageError('--redis-min-replicas needs --redis.');
  },
);

export type StorageSettings = ProcessSettings & ValuesOf<typeof storageSettings>;
