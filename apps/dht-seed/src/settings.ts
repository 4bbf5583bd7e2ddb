import {
  type ProcessSettings,
  type ValuesOf,
  host,
  kind,
  listOf,
  optional,
  path,
  port,
  setting,
  settingGroup,
} from '@waystation/settings';

const hostAndPort = kind('HOST:PORT', 'host names or IPv4 addresses, each with a port', (text) => {
  const [, name, digits] = /^([^:]+):([1-9]\d*)$/.exec(text) ?? [];
  return name && digits ? { host: host.parse(name), port: port.parse(digits) } : undefined;
});

export const dhtSeedSettings = settingGroup('DHT seeds', {
  v1Port: setting(port, '42426', 'TeleHash v1, over UDP.'),
  v2Port: setting(port, '42427', 'Telehash v2, over UDP.'),
  v1Seeds: optional(listOf(hostAndPort), 'Other v1 seeds to join, each as HOST:PORT. Default: none.'),
  v2Seeds: optional(path, 'A seeds file of other v2 seeds to join. Default: none.'),
});

export type DhtSeedSettings = ProcessSettings & ValuesOf<typeof dhtSeedSettings>;
