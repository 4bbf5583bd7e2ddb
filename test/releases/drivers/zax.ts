import { RawClient } from '../../zax/raw-client';

/** The same identity and session, at another replica. It does not log in. */
export function sameSessionAt(replica, { identity, session }) {
  return Object.assign(new RawClient(replica.zaxUrl, { identity }), { session });
}

export const loginAt = (replica, options = {}) => RawClient.login(replica.zaxUrl, options);

/** Logs in, and registers a wake-up target. */
export async function registerForWake(replica, target) {
  const client = await loginAt(replica);
  expect(await client.call('registerWake', target)).toMatchObject({ status: 'OK' });
  return client;
}
