import type { EdgeSettings } from '@waystation/net/settings';
import type { StorageSettings } from '@waystation/storage/settings';
import type { RoleSettings } from './role.js';

export type HostSettings = RoleSettings & EdgeSettings & StorageSettings;
