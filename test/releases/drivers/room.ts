// A Scuttlebutt app and a browser, as far as a room needs them.
import { randomBytes } from 'node:crypto';
import { connect, createIdentity } from '@waystation/scuttlebutt';
import sodium from 'sodium-native';
import { onCleanup } from '../../support/cleanup';
import { addressOf } from '../../ssb-room/support';

export const roomIdOf = (replica) => `@${/shs:([^;]+)/.exec(addressOf(replica))[1]}.ed25519`;
export const newChallenge = () => randomBytes(32).toString('base64');

export function sign({ secretKey }, text) {
  const signature = Buffer.alloc(sodium.crypto_sign_BYTES);
  sodium.crypto_sign_detached(signature, Buffer.from(text), secretKey);
  return `${signature.toString('base64')}.sig.ed25519`;
}

export function solveSignIn(replica, identity, sc, cc) {
  return sign(identity, `=http-auth-sign-in:${roomIdOf(replica)}:${identity.id}:${sc}:${cc}`);
}

/** Connects an app that confirms every sign-in. */
export async function connectApp(replica, identity) {
  const solve = ([sc, cc]) => solveSignIn(replica, identity, sc, cc);
  const methods = { 'httpAuth.requestSolution': { type: 'async', call: solve } };
  const peer = await connect(addressOf(replica), { identity, methods });
  onCleanup(() => peer.destroy());
  // An answer shows that the room has registered the connection.
  await peer.call('room.metadata');
  return peer;
}

export async function addMember(replica) {
  const identity = createIdentity();
  await replica.admin('/room', { action: 'add', id: identity.id });
  return identity;
}

export function visit(replica, path, { cookie = '', ...request } = {}) {
  return fetch(replica.document.ssbWeb.url + path, { redirect: 'manual', headers: { cookie }, ...request });
}

export const pageAt = async (replica, path, request = {}) => (await visit(replica, path, request)).text();
export const cookieOf = (response) => response.headers.get('set-cookie').split(';')[0];

/** The link by which a connected app signs a browser in. */
export function signInPath({ id }) {
  return `/withssb/login?${new URLSearchParams({ cid: id, cc: newChallenge() })}`;
}

/** Follows a link that signs in, and gives the session's cookie. */
export async function signIn(replica, path, request = {}) {
  const response = await visit(replica, path, request);
  expect(response.status).toBe(303);
  return cookieOf(response);
}

/** Gives the id under which the invite is listed, and the token in its link. */
export async function inviteToRoom(replica, uses) {
  const { invite } = await replica.admin('/room', { action: 'invite', uses });
  return { id: invite.id, token: new URL(invite.url).searchParams.get('token') };
}

export async function claimInvite(replica, invite, { id }) {
  const body = JSON.stringify({ id, invite });
  return (await visit(replica, '/invite/consume', { method: 'POST', body })).json();
}
