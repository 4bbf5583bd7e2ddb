import { createHmac } from 'node:crypto';
import type { RelayIdentity } from '@waystation/identity';

/** Made from a private key and not from the cluster secret, so that a gateway's copy does not yield it. */
export function derivedAdminToken({ secrets }: Pick<RelayIdentity, 'secrets'>): string | undefined {
  const key = secrets?.['3a'];
  return key && createHmac('sha256', key).update('waystation admin token 1').digest('base64url');
}
