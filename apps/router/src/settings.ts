import type { AccessSettings } from '@waystation/access/settings';
import { type ValuesOf, count, integer, setting, settingGroup } from '@waystation/settings';
import type { TelehashSettings } from '@waystation/telehash-cluster/settings';

export const routerSettings = settingGroup('Telehash router', {
  telehashMaxLinks: setting(count, '100000', 'The most endpoints that one router links with.'),
  telehashRoutesPerLink: setting(
    integer(1, 4096),
    '256',
    'The most bridges to one endpoint. The oldest makes room.',
  ),
  telehashPeerRate: setting(count, '20', 'Peer requests a second from one endpoint.'),
  telehashChannelRate: setting(count, '200', 'Channels that one endpoint may open a second.'),
});

export type RouterSettings = TelehashSettings & AccessSettings & ValuesOf<typeof routerSettings>;
