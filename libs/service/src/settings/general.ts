import { parseRedisUrl } from '@waystation/engine';
import {
  type Kind,
  host,
  integer,
  listOf,
  onOff,
  oneOf,
  optional,
  path,
  percent,
  port,
  setting,
  size,
  toggle,
} from './setting.js';

export const ROLES = [
  'gateway',
  'router',
  'box-cache',
  'zax-relay',
  'ssb-room',
  'ssb-pub',
  'dht-seed',
] as const;
export type Role = (typeof ROLES)[number];

const roles: Kind<Role[]> = {
  placeholder: 'LIST',
  parse: (text) => (text.toLowerCase() === 'all' ? [...ROLES] : listOf(oneOf(...ROLES)).parse(text)),
};

const redisUrl = { placeholder: 'URL', parse: parseRedisUrl };

export const processSettings = {
  config: optional(path, 'A YAML file of settings.'),
  roles: setting(roles, 'gateway,router,box-cache,zax-relay', 'The roles to run, or "all".'),
  dataDir: optional(
    path,
    "Holds identity.json, which is made on first use. Default: the user's state folder.",
  ),
  host: setting(listOf(host), '127.0.0.1', 'The addresses to listen on.'),
  publicHost: optional(host, 'What clients are told to dial. Default: the first host.'),
  tlsCert: optional(
    path,
    'A PEM certificate chain. It turns the public HTTP ports to HTTPS, and opens the telehash TLS port.',
  ),
  tlsKey: optional(path, 'Its PEM private key. Both files are read again when they change.'),
  adminHost: setting(host, '127.0.0.1', 'The address of the admin port.'),
  adminPort: setting(port, '9464', 'Serves the status page, /metrics, /healthz and /readyz.'),
  logLevel: setting(
    oneOf('error', 'warn', 'info', 'debug'),
    'info',
    'Logs are JSON lines on standard error.',
  ),
  rateLimits: setting(
    onOff,
    'on',
    'For benchmarks, "off" lifts rate and bandwidth limits, adaptive work and the shares.',
  ),
};

export const storageSettings = {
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
    "Room for all mail and files. Default: 70% of Redis's maxmemory if it has one, or else 1GiB.",
  ),
  senderShare: setting(percent, '10%', "The most of the capacity that one sender's mail may take."),
  addressShare: setting(percent, '25%', 'The same for mail sent from one address (for IPv6, one /64).'),
  fileShare: setting(percent, '50%', 'The same for all files.'),
  strangerShare: setting(percent, '25%', 'The same for all mail to recipients not seen in 30 days.'),
};
