// The one list of settings. Flags, variables, file keys, --help and the reference all follow from it.
import envPaths from 'env-paths';
import { UsageError, messageOf } from '../operator-error.js';
import { accessSettings, checkAccessSettings } from './access.js';
import { readConfigFile } from './config-file.js';
import { dhtSeedSettings } from './dht-seed.js';
import { checkEdgeSettings, edgeSettings } from './edge.js';
import { processSettings, storageSettings } from './general.js';
import { scuttlebuttSettings } from './scuttlebutt.js';
import type { Setting } from './setting.js';
import { ssbBlobSettings } from './ssb-blobs.js';
import { ssbPubSettings } from './ssb-pub.js';
import { ssbRoomSettings } from './ssb-room.js';
import { telehashSettings } from './telehash.js';
import { checkWakeSettings, wakeSettings } from './wake.js';
import { zaxSettings } from './zax.js';

const SECTIONS = {
  Process: processSettings,
  'Behind a balancer': edgeSettings,
  Storage: storageSettings,
  Access: accessSettings,
  Zax: zaxSettings,
  Telehash: telehashSettings,
  'Scuttlebutt room': ssbRoomSettings,
  Scuttlebutt: scuttlebuttSettings,
  'Scuttlebutt pub': ssbPubSettings,
  'Scuttlebutt blobs': ssbBlobSettings,
  'DHT seeds': dhtSeedSettings,
  'Wake-ups': wakeSettings,
};

type Schema = typeof processSettings &
  typeof edgeSettings &
  typeof storageSettings &
  typeof accessSettings &
  typeof zaxSettings &
  typeof telehashSettings &
  typeof ssbRoomSettings &
  typeof scuttlebuttSettings &
  typeof ssbPubSettings &
  typeof ssbBlobSettings &
  typeof dhtSeedSettings &
  typeof wakeSettings;
type Parsed = { readonly [K in keyof Schema]: Schema[K] extends Setting<infer T> ? T : never };

/** Times are in milliseconds, sizes in bytes, and shares in percent. */
export type Settings = Parsed & { readonly dataDir: string; readonly publicHost: string };

/** The injection token for `Settings`. */
export const SETTINGS = Symbol('settings');

export interface DescribedSetting extends Setting<unknown> {
  readonly section: string;
  readonly key: string;
  readonly flag: string;
  readonly variable: string;
}

export function describeSettings(): DescribedSetting[] {
  return Object.entries<Record<string, Setting<unknown>>>(SECTIONS).flatMap(([section, settings]) =>
    Object.entries(settings).map(([key, setting]) => {
      const words = key.split(/(?=[A-Z])/);
      const flag = `--${words.join('-').toLowerCase()}`;
      return { ...setting, section, key, flag, variable: `WAYSTATION_${words.join('_').toUpperCase()}` };
    }),
  );
}

const CLOSING_KEYS = new Set(['private', 'allowList', 'telehashJwtKeys']);

type Texts = Readonly<Partial<Record<string, string>>>;

interface Given {
  readonly text: string;
  /** Where the operator wrote it. */
  readonly source: string;
}

/** A flag beats a variable, which beats the file. `flags` are by key, such as `zaxPort`. */
export function resolveSettings(flags: Texts, environment: Texts): Settings {
  const described = describeSettings();
  const given = new Map<string, Given>();
  for (const { key, flag, variable } of described) {
    const [flagText, variableText] = [flags[key], environment[variable]?.trim()];
    if (flagText !== undefined) given.set(key, { text: flagText, source: flag });
    else if (variableText) given.set(key, { text: variableText, source: variable });
  }
  const configPath = given.get('config')?.text;
  const filed = configPath ? fromFile(configPath, described) : undefined;

  const entries = described.map((setting) => [
    setting.key,
    parse(setting, given.get(setting.key) ?? filed?.get(setting.key)),
  ]);
  const parsed = Object.fromEntries(entries) as Parsed;
  if (parsed.redisMinReplicas > 0 && !parsed.redis)
    throw new UsageError('--redis-min-replicas needs --redis.');
  if (!parsed.tlsCert !== !parsed.tlsKey) throw new UsageError('--tls-cert and --tls-key go together.');
  checkEdgeSettings(parsed);
  checkAccessSettings(parsed);
  checkWakeSettings(parsed);
  return {
    ...parsed,
    dataDir: parsed.dataDir ?? stateFolder(),
    publicHost: parsed.publicHost ?? parsed.host[0] ?? '',
  };
}

function fromFile(path: string, described: DescribedSetting[]): Map<string, Given> {
  const spelling = (key: string): string => key.toLowerCase().replace(/[-_]/g, '');
  const filed = new Map<string, Given>();
  for (const [written, text] of readConfigFile(path)) {
    const key = described.find((setting) => spelling(setting.key) === spelling(written))?.key;
    if (!key || key === 'config')
      throw new UsageError(`Unknown key "${written}" in ${path}. See: waystation up --help`);
    if (filed.has(key)) throw new UsageError(`"${written}" is set twice in ${path}.`);
    // Taking it as unset would leave the relay open.
    if (!text.trim() && CLOSING_KEYS.has(key))
      throw new UsageError(`"${written}" in ${path} is empty. Give it a value, or remove it.`);
    if (text.trim()) filed.set(key, { text, source: `"${written}" in ${path}` });
  }
  return filed;
}

function parse({ kind, defaultText, secret }: DescribedSetting, given: Given | undefined): unknown {
  if (!given) return defaultText === undefined ? undefined : kind.parse(defaultText);
  try {
    return kind.parse(given.text.trim());
  } catch (error) {
    throw new UsageError(`${given.source} ${messageOf(error)}${secret ? '' : `, not "${given.text}"`}.`);
  }
}

/** On Linux the state folder is what env-paths calls the log folder: $XDG_STATE_HOME/waystation. */
function stateFolder(): string {
  const paths = envPaths('waystation', { suffix: '' });
  return process.platform === 'linux' ? paths.log : paths.data;
}
