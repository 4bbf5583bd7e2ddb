// What the host needs to know of a role. This file loads no Nest, so that every command can list the settings.
import type { Type } from '@nestjs/common';
import {
  type Kind,
  type SettingGroup,
  integer,
  listOf,
  oneOf,
  setting,
  settingGroup,
} from '@waystation/settings';
import type { MailSelectorFactory } from '@waystation/storage';

export interface Role {
  /** Its name in `--roles`. */
  readonly name: string;
  /** Its own settings, and those that it shares with other roles. */
  readonly settings: readonly SettingGroup[];
  /** It runs only if `--roles` names it. */
  readonly optIn?: boolean;
  /** It keeps mail, so the process sweeps expired mail and reports how much is stored. */
  readonly storesMail?: boolean;
  readonly needsDurableStore?: boolean;
  /** Some of its work goes on while the engine is unavailable, so the process stays ready. */
  readonly servesWithoutEngine?: boolean;
  /** Its Nest module, loaded on demand so that a process pays only for its own roles. */
  loadModule(): Promise<Type>;
  /** Set if `--workers` multiplies the role. The first process then loads only this, for the role's admin routes. */
  readonly loadModuleBesideWorkers?: () => Promise<Type>;
  /** How a purge finds its mail. Any process may be asked to purge, whatever its own roles. */
  loadMailSelector?(): Promise<MailSelectorFactory>;
}

export interface RoleSettings {
  readonly roles: string[];
  readonly workers: number;
}

/** The hidden command that a worker is started with. */
export const WORKER_COMMAND = 'up-worker';

/** The injection token for every `Role` of this release, running here or not. */
export const KNOWN_ROLES = Symbol('known roles');

/** Declares `--roles` and `--workers`. */
export function roleSettings(known: readonly Role[]): SettingGroup<RoleSettings> {
  const names = known.map(({ name }) => name);
  const defaults = known.filter(({ optIn }) => !optIn).map(({ name }) => name);
  const roleList: Kind<string[]> = {
    placeholder: 'LIST',
    parse: (text) => (text.toLowerCase() === 'all' ? [...names] : listOf(oneOf(...names)).parse(text)),
  };
  return settingGroup('Process', {
    roles: setting(roleList, defaults.join(), 'The roles to run, or "all".'),
    workers: setting(integer(1, 256), '1', 'Processes that serve the Zax port. More than one needs --redis.'),
  });
}
