import { UsageError } from '@waystation/settings';
import type { Command } from 'commander';
import { readSettings } from '../settings.js';
import { note, printJson, printText } from '../terminal.js';

interface RelayIdentityFlags {
  readonly config?: string;
  readonly dataDir?: string;
  readonly keylessCopy?: string;
  readonly dhtSeed?: boolean;
  readonly json?: boolean;
}

export function addIdentityCommand(program: Command): void {
  program
    .command('identity')
    .description("Make the relay's identity unless it exists, and print its hashname")
    .option('--data-dir <PATH>', 'Holds identity.json. Default: as for "up".')
    .option('--config <PATH>', 'A YAML file of settings, which may name the data-dir.')
    .option('--keyless-copy <DIR>', 'Put a copy without private keys here, for every role but the router.')
    .option('--dht-seed', 'Also make dht-seed.json, the key of the Telehash v2 seed, unless it exists.')
    .option('--json', 'Print the hashname and the public keys as JSON.')
    .action(showIdentity);
}

async function showIdentity({ keylessCopy, dhtSeed, json, ...flags }: RelayIdentityFlags): Promise<void> {
  if (keylessCopy === '') throw new UsageError('--keyless-copy must name a folder.');
  const { dataDir } = readSettings(flags);
  const { RelayIdentity } = await import('@waystation/identity');
  const { encodeKeys } = await import('@waystation/telehash');

  const { hashname, keys, secrets } = RelayIdentity.load(dataDir);
  if (keylessCopy) RelayIdentity.copyKeyless(dataDir, keylessCopy);
  note(`The identity in ${dataDir} has ${secrets ? 'its private keys. Back it up' : 'no private keys'}.`);
  if (keylessCopy) note(`The copy in ${keylessCopy} has none, but holds the cluster secret. Keep it secret.`);
  if (dhtSeed) {
    const seed = (await import('@waystation/dht-seed/seed-key')).loadSeedKey(dataDir);
    note(`The v2 seed is ${seed.hashname}. Its key is in dht-seed.json. Back that up too.`);
  }
  await (json
    ? printJson({ hashname, keys: encodeKeys(keys), privateKeys: secrets !== undefined })
    : printText(hashname));
}
