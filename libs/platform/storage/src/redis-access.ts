import { X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import type { RedisAddress } from '@waystation/engine';
import { OperatorError, messageOf, readTextFile } from '@waystation/settings';
import type { StorageSettings } from './settings.js';

/** Adds to a Redis URL what other settings say of the way in. Throws if a file that they name is unusable. */
export function withRedisAccess(address: RedisAddress, settings: StorageSettings): RedisAddress {
  const ca = pemReader('--redis-tls-ca', settings.redisTlsCa, expectCertificate);
  const cert = pemReader('--redis-tls-cert', settings.redisTlsCert, expectCertificate);
  const key = pemReader('--redis-tls-key', settings.redisTlsKey, expectKey);
  try {
    createSecureContext({ cert: cert?.(), key: key?.() });
  } catch {
    throw new OperatorError('--redis-tls-key is not the key of --redis-tls-cert.');
  }
  return { ...address, sentinelPassword: settings.redisSentinelPassword, tlsFiles: { ca, cert, key } };
}

/** Gives the file as it is at each call, so that a renewal needs no restart, or else as it last was. */
function pemReader(
  flag: string,
  path: string | undefined,
  check: (pem: Buffer) => void,
): (() => Buffer) | undefined {
  if (path === undefined) return undefined;
  const read = (): Buffer => {
    const pem = Buffer.from(readTextFile(path));
    check(pem);
    return pem;
  };
  let latest: Buffer;
  try {
    latest = read();
  } catch (error) {
    throw new OperatorError(`Cannot use ${flag} ${path}: ${messageOf(error)}`);
  }
  return () => {
    try {
      latest = read();
    } catch {
      // It is being replaced.
    }
    return latest;
  };
}

function expectCertificate(pem: Buffer): void {
  try {
    if (pem.includes('-----BEGIN CERTIFICATE-----') && new X509Certificate(pem).raw.length > 0) return;
  } catch {
    // OpenSSL's own words would not help.
  }
  throw new Error('it holds no certificate in PEM form.');
}

function expectKey(pem: Buffer): void {
  if (pem.includes('ENCRYPTED')) throw new Error('the key has a passphrase. Save it without one.');
  try {
    createSecureContext({ key: pem.length > 0 ? pem : 'empty' });
  } catch {
    throw new Error('it holds no private key in PEM form.');
  }
}
