// Composes the settings of `up` from those of the platform and of the roles.
import { accessSettings } from '@waystation/access/settings';
import { roleSettings } from '@waystation/host/role';
import { edgeSettings, tlsSettings } from '@waystation/net/settings';
import { describeSettings, processSettings, resolveSettings } from '@waystation/settings';
import { storageSettings } from '@waystation/storage/settings';
import { wakeSettings } from '@waystation/wake/settings';
import { ROLES } from './roles.js';

/** In the order of --help. A group that several roles share is listed once. */
export const SETTING_GROUPS = [
  processSettings,
  roleSettings(ROLES),
  tlsSettings,
  edgeSettings,
  storageSettings,
  accessSettings,
  ...new Set(ROLES.flatMap(({ settings }) => settings)),
  wakeSettings,
] as const;

export const ALL_SETTINGS = describeSettings(SETTING_GROUPS);

/** `flags` are by key, such as `zaxPort`. */
export function readSettings(flags: Partial<Record<string, string>>, environment = process.env) {
  return resolveSettings(SETTING_GROUPS, flags, environment);
}

export type Settings = ReturnType<typeof readSettings>;
