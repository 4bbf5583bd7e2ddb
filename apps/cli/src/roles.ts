import { boxCacheRole } from '@waystation/box-cache';
import { dhtSeedRole } from '@waystation/dht-seed';
import { gatewayRole } from '@waystation/gateway';
import type { Role } from '@waystation/host/role';
import { routerRole } from '@waystation/router';
import { ssbPubRole } from '@waystation/ssb-pub';
import { ssbRoomRole } from '@waystation/ssb-room';
import { zaxRelayRole } from '@waystation/zax-relay';

/** The one list of roles. A role's settings, and its name in `--roles`, follow from its entry. */
export const ROLES: readonly Role[] = [
  gatewayRole,
  routerRole,
  boxCacheRole,
  zaxRelayRole,
  ssbRoomRole,
  ssbPubRole,
  dhtSeedRole,
];
