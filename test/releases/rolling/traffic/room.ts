// Each case sends traffic from the side `near` to the side `far`, which runs another build.
import { randomBytes } from 'node:crypto';
import { RpcError } from '@waystation/scuttlebutt';
import { addressOf, attend, bytesOf, sendAll } from '../../../ssb-room/support';
import { eventually } from '../../../support/wait';
import { addMember, connectApp, pageAt, signIn, signInPath } from '../../drivers/room';

/** Several times a tunnel's window between replicas, so that acknowledgements must come back. */
const TUNNEL_BYTES = 2 * 1024 * 1024;

export const attendAsMember = async (replica) => attend(addressOf(replica), await addMember(replica));

export const ROOM_TRAFFIC = {
  async 'attendants see each other come and go, and tunnels carry bytes, ends and errors'(near, far) {
    const [alice, bob] = [await attendAsMember(near.front), await attendAsMember(far.front)];
    const [sending, receiving] = await alice.tunnelTo(bob);
    const bytes = randomBytes(TUNNEL_BYTES);
    const [received] = await Promise.all([bytesOf(receiving), sendAll(sending, bytes)]);
    expect(received.equals(bytes)).toBe(true);

    const [failing, failed] = await alice.tunnelTo(bob);
    failing.end(new RpcError('Alice gave up.'));
    await expect(bytesOf(failed)).rejects.toThrow('Alice gave up.');

    await bob.sees(alice);
    alice.peer.close();
    await eventually(() => bob.events.some(({ type, id }) => type === 'left' && id === alice.id));
  },

  async 'a browser is signed in by an app at the other replica, until a ban ends both'(near, far) {
    const member = await addMember(near.front);
    const app = await connectApp(far.front, member);
    const cookie = await signIn(near.front, signInPath(member));
    expect(await pageAt(far.front, '/', { cookie })).toContain(member.id);

    await near.front.admin('/room', { action: 'ban', id: member.id });
    await eventually(() => app.closed);
    expect(await pageAt(far.front, '/', { cookie })).not.toContain(member.id);
  },
};
