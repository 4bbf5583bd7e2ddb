import { TestPub } from '../../ssb-pub/support';

const DAY_MS = 86_400_000;

export const pubAt = (replica) => new TestPub(replica, replica.settings);

export async function inviteToPub(replica, { uses = 1, lifeMs = DAY_MS } = {}) {
  return (await replica.admin('/ssb-pub/invites', { uses, lifeMs })).invite;
}

/** A new member, and a session on which the pub has asked for its feed. */
export const admitToPub = async (replica) => pubAt(replica).admit(await inviteToPub(replica));
