import { type SecureContextOptions, createSecureContext } from 'node:tls';
import { OperatorError, messageOf } from './operator-error.js';
import type { Settings } from './settings/schema.js';
import { readTextFile } from './text.js';

/** The operator's certificate chain and key, checked against each other. Nothing if none is set. */
export function loadCertificate({ tlsCert, tlsKey }: Settings): SecureContextOptions | undefined {
  if (!tlsCert || !tlsKey) return undefined;
  try {
    const pair = { cert: readTextFile(tlsCert), key: readTextFile(tlsKey) };
    createSecureContext(pair);
    return pair;
  } catch (error) {
    throw new OperatorError(`Cannot use --tls-cert ${tlsCert} with --tls-key ${tlsKey}: ${messageOf(error)}`);
  }
}
