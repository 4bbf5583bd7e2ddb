import { lstatSync } from 'node:fs';
import { join } from 'node:path';
import { CLUSTER_SECRET_BYTES, ClusterSecret, randomBytes } from '@waystation/crypto';
import { OperatorError, messageOf, readTextFile } from '@waystation/settings';
import {
  CSIDS,
  type Keys,
  decodeKeys,
  encodeKeys,
  generateIdentity,
  hashnameOf,
  publicKeyOf,
} from '@waystation/telehash';
import { z } from 'zod';
import { createSecretFile } from './secret-file.js';

const FORMAT_VERSION = 1;

const FILE_NAME = 'identity.json';

const base32Keys = z.record(z.string(), z.string());
const identityFile = z.object({
  version: z.literal(FORMAT_VERSION),
  clusterSecret: z.base64().refine((text) => Buffer.byteLength(text, 'base64') === CLUSTER_SECRET_BYTES),
  telehash: z.object({ keys: base32Keys, secrets: base32Keys.optional() }),
});
type IdentityFile = z.infer<typeof identityFile>;

/** What all replicas share, so that clients see one relay. */
export class RelayIdentity {
  readonly hashname: string;

  constructor(
    readonly secret: ClusterSecret,
    readonly keys: Keys,
    /** Absent from a keyless copy, which serves every role but the router. */
    readonly secrets: Keys | undefined,
  ) {
    this.hashname = hashnameOf(keys);
  }

  /** Equal for replicas of one relay, and says nothing about it. */
  get fingerprint(): string {
    return this.secret.name('identity', this.hashname);
  }

  /** Reads identity.json, and makes it if there is none. One that is there is never replaced. */
  static load(dataDir: string): RelayIdentity {
    return open(dataDir, generate, '--data-dir').identity;
  }

  /** The identity less its private keys, for `fromText` in a process that this one starts. */
  static keylessText(dataDir: string): string {
    return JSON.stringify(withoutSecrets(open(dataDir, generate, '--data-dir').file));
  }

  static fromText(text: string): RelayIdentity {
    return parse(text).identity;
  }

  /** Puts the identity, less its private keys, in another folder. Such a copy that is already there stays. */
  static copyKeyless(dataDir: string, copyDir: string): void {
    const { identity, file } = open(dataDir, generate, '--data-dir');
    const copy = open(copyDir, () => withoutSecrets(file), '--keyless-copy').identity;
    if (!copy.secrets && copy.fingerprint === identity.fingerprint) return;
    const holds = copy.secrets ? 'private keys' : 'another identity';
    throw new OperatorError(
      `${join(copyDir, FILE_NAME)} holds ${holds}, and is unchanged. Give --keyless-copy another folder.`,
    );
  }
}

const withoutSecrets = (file: IdentityFile): IdentityFile => ({
  ...file,
  telehash: { keys: file.telehash.keys },
});

interface Opened {
  readonly identity: RelayIdentity;
  readonly file: IdentityFile;
}

function open(folder: string, ifAbsent: () => IdentityFile, flag: string): Opened {
  const path = join(folder, FILE_NAME);
  let text: string;
  try {
    if (!lstatSync(path, { throwIfNoEntry: false })) createSecretFile(path, ifAbsent());
    text = readTextFile(path);
  } catch (error) {
    throw new OperatorError(`Cannot use ${path}: ${messageOf(error)}. Check ${flag}.`);
  }
  try {
    return parse(text);
  } catch (error) {
    throw new OperatorError(
      `${path} is damaged: ${messageOf(error)}. Restore it from a backup, or remove it to become a new relay.`,
    );
  }
}

/** No error quotes the file, which holds secrets. */
function parse(text: string): Opened {
  const json = attempt<unknown>('it is not JSON', () => JSON.parse(text));
  const { data, error } = identityFile.safeParse(json);
  if (!data) {
    const field = error.issues[0]?.path.join('.') || 'version';
    throw new Error(
      field === 'version'
        ? `it is not of format version ${FORMAT_VERSION}`
        : `"${field}" is missing or wrong`,
    );
  }
  const { keys, secrets } = data.telehash;
  const secret = new ClusterSecret(Buffer.from(data.clusterSecret, 'base64'));
  const identity = attempt(
    'a key is not base32',
    () => new RelayIdentity(secret, decodeKeys(keys), secrets && decodeKeys(secrets)),
  );
  for (const csid of CSIDS) {
    attempt(`the ${csid} key is missing or does not match its secret`, () => {
      const key = identity.keys[csid];
      const secretKey = identity.secrets?.[csid];
      if (!key || (identity.secrets && !(secretKey && publicKeyOf(csid, secretKey).equals(key)))) {
        throw new Error();
      }
    });
  }
  return { identity, file: data };
}

function attempt<T>(complaint: string, step: () => T): T {
  try {
    return step();
  } catch {
    throw new Error(complaint);
  }
}

function generate(): IdentityFile {
  const { keys, secrets } = generateIdentity();
  return {
    version: FORMAT_VERSION,
    clusterSecret: randomBytes(CLUSTER_SECRET_BYTES).toString('base64'),
    telehash: { keys: encodeKeys(keys), secrets: encodeKeys(secrets) },
  };
}
