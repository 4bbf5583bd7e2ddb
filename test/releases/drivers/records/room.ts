// Each case stores something through `writer`, and gives a function that opens it through `reader`.
import { randomBytes } from 'node:crypto';
import { createIdentity } from '@waystation/scuttlebutt';
import {
  addMember,
  claimInvite,
  connectApp,
  cookieOf,
  inviteToRoom,
  newChallenge,
  pageAt,
  roomIdOf,
  sign,
  signIn,
  signInPath,
  solveSignIn,
  visit,
} from '../room';

/** Opens the sign-in page, and gives its challenge and the browser's cookie. */
async function startSignIn(replica) {
  const response = await visit(replica, '/login');
  const [, token] = /\/withssb\/finalize\?token=([^"]+)/.exec(await response.text());
  return {
    sc: decodeURIComponent(token),
    path: `/withssb/finalize?token=${token}`,
    cookie: cookieOf(response),
  };
}

async function confirmSignIn(replica, identity, { sc }) {
  const cc = newChallenge();
  const app = await connectApp(replica, identity);
  await app.call('httpAuth.sendSolution', sc, cc, solveSignIn(replica, identity, sc, cc));
}

export const ROOM_RECORDS = {
  async 'the room keeps its id, mode, members and bans'(writer) {
    const before = await writer.admin('/room');
    const mode = before.mode === 'open' ? 'community' : 'open';
    const banned = createIdentity();
    await writer.admin('/room', { action: 'mode', mode });
    await writer.admin('/room', { action: 'ban', id: banned.id });
    const member = await addMember(writer);
    return async (reader) => {
      expect(roomIdOf(reader)).toBe(roomIdOf(writer));
      expect(await reader.admin('/room')).toMatchObject({
        mode,
        members: expect.arrayContaining([member.id]),
        banned: expect.arrayContaining([banned.id]),
      });
      const isMember = async (identity) => {
        const app = await connectApp(reader, identity);
        return (await app.call('room.metadata')).membership;
      };
      expect(await isMember(member)).toBe(true);
      expect(await isMember(createIdentity())).toBe(mode === 'open');
      await expect(connectApp(reader, banned)).rejects.toThrow();
    };
  },

  async 'an alias leads to its owner, who can revoke it'(writer) {
    const owner = await addMember(writer);
    const alias = randomBytes(8).toString('hex');
    const signature = sign(owner, `=room-alias-registration:${roomIdOf(writer)}:${owner.id}:${alias}`);
    await (await connectApp(writer, owner)).call('room.registerAlias', alias, signature);
    return async (reader) => {
      const resolve = async () => (await visit(reader, `/alias/${alias}?encoding=json`)).json();
      expect(await resolve()).toMatchObject({ userId: owner.id, alias, signature });
      const app = await connectApp(reader, owner);
      expect(await app.call('room.listAliases', owner.id)).toEqual([alias]);
      await app.call('room.revokeAlias', alias);
      expect(await resolve()).toMatchObject({ status: 'error' });
    };
  },

  async 'a room invite keeps its expiry and the uses that it has left'(writer) {
    const { id, token: invite } = await inviteToRoom(writer, 2);
    const [first, second] = [createIdentity(), createIdentity()];
    expect(await claimInvite(writer, invite, first)).toMatchObject({ status: 'successful' });
    const { invites } = await writer.admin('/room');
    const listed = invites.find((each) => each.id === id);
    expect(listed).toMatchObject({ uses: 1 });
    return async (reader) => {
      expect(await reader.admin('/room')).toMatchObject({
        invites: expect.arrayContaining([listed]),
        members: expect.arrayContaining([first.id]),
      });
      expect(await claimInvite(reader, invite, second)).toMatchObject({ status: 'successful' });
      expect(await claimInvite(reader, invite, createIdentity())).toMatchObject({ status: 'error' });
    };
  },

  async 'a web session stays signed in, its form still works, and its link stays used'(writer) {
    const member = await addMember(writer);
    const link = signInPath(member);
    const app = await connectApp(writer, member);
    const cookie = await signIn(writer, link);
    const [, csrf] = /name="csrf" value="([^"]+)"/.exec(await pageAt(writer, '/', { cookie }));
    app.close();
    return async (reader) => {
      expect(await pageAt(reader, '/', { cookie })).toContain(member.id);
      await connectApp(reader, member);
      expect((await visit(reader, link)).status).toBe(403);
      await signIn(reader, signInPath(member));

      await visit(reader, '/logout', { method: 'POST', cookie, body: new URLSearchParams({ csrf }) });
      expect(await pageAt(reader, '/', { cookie })).not.toContain(member.id);
    };
  },

  async 'a sign-in that is under way can be finished, whether or not the app has confirmed it'(writer) {
    const member = await addMember(writer);
    const [confirmed, unconfirmed] = [await startSignIn(writer), await startSignIn(writer)];
    await confirmSignIn(writer, member, confirmed);
    return async (reader) => {
      await confirmSignIn(reader, member, unconfirmed);
      for (const { path, cookie: browser } of [confirmed, unconfirmed]) {
        const cookie = await signIn(reader, path, { cookie: browser });
        expect(await pageAt(reader, '/', { cookie })).toContain(member.id);
      }
    };
  },
};
