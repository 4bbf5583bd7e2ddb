// Requests that need valid input or earlier state before their replies show every field.
import type { TestRelay } from '../../support/relay';
import { eventually } from '../../support/wait';
import type { Build } from '../releases';
import { jsonFacts, responseFacts } from './facts';
import { ADMIN_HEADERS, feedIdOf, httpPortsOf } from './full-relay';
import { runProgram } from './run';

/** A GET, or with a body a POST. Adds the facts of each answer to `facts`, and gives its JSON. */
function requester(origin: string, facts: string[]) {
  return async (subject: string, path: string, body = undefined, headers = ADMIN_HEADERS) => {
    const response = await fetch(origin + path, {
      method: body ? 'POST' : 'GET',
      headers,
      body: JSON.stringify(body),
    });
    const text = await response.clone().text();
    facts.push(...(await responseFacts(subject, response)));
    return text.startsWith('{') ? JSON.parse(text) : {};
  };
}

export async function accessFacts(relay: TestRelay) {
  const facts = [];
  const request = requester(relay.adminUrl, facts);
  const [friend, stranger] = [1, 2].map((byte) => Buffer.alloc(32, byte).toString('base64'));
  const act = async (action, entries) => {
    const subject = `POST /access/${action}`;
    const { verdicts = {} } = await request(subject, `/access/${action}`, { entries });
    facts.push(...Object.entries(verdicts).map(([entry, verdict]) => `${subject}: ${entry} is ${verdict}`));
  };
  await act('allow', [friend]);
  await act('deny', [stranger]);
  await act('check', [friend, stranger]);
  await request('GET /access', '/access');
  await act('forget', [friend, stranger]);
  await request('GET /access without the token', '/access', undefined, {});
  return facts;
}

/** The room's admin actions and its web port. The alias is registered with the library of `release`. */
export async function roomFacts(relay: TestRelay, release: Build) {
  const facts = [];
  const [admin, web] = [requester(relay.adminUrl, facts), requester(relay.document.ssbWeb.url, facts)];
  const act = (action, fields) => admin(`POST /room ${action}`, '/room', { action, ...fields });
  const [member, banned, invited] = [2, 3, 4].map(feedIdOf);

  await runProgram(release, 'register-alias.mjs', [relay.document.ssbRoom.address, 'ada']);
  await web('GET /alias/NAME', '/alias/ada');
  await web('GET /alias/NAME as JSON', '/alias/ada?encoding=json');
  await web('GET /alias/NAME as JSON, unknown', '/alias/nobody?encoding=json');

  const { invite } = await act('invite', { uses: 2, lifeMs: 60_000 });
  if (!invite?.url) throw new Error('POST /room invite: .invite.url is missing');
  const token = new URL(invite.url).searchParams.get('token');
  await web('GET /join', `/join?token=${token}`);
  await web('GET /join as JSON', `/join?token=${token}&encoding=json`);
  await web('POST /invite/consume', '/invite/consume', { id: invited, invite: token });

  await act('add', { id: member });
  await act('ban', { id: banned });
  await act('mode', { mode: 'community' });
  await admin('GET /room', '/room');
  await act('mode', { mode: 'open' });
  await act('remove', { id: member });
  await act('unban', { id: banned });
  await act('revoke-invite', { id: invite.id });
  await act('revoke-alias', { name: 'ada' });
  await admin('POST /room, refused', '/room', { action: 'unban', id: member });
  return facts;
}

export async function pubFacts(relay: TestRelay) {
  const facts = [];
  const request = requester(relay.adminUrl, facts);
  await request('POST /ssb-pub/invites', '/ssb-pub/invites', { uses: 1, lifeMs: 60_000 });
  await request('POST /ssb-pub/invites/revoke', '/ssb-pub/invites/revoke', {});
  for (const stance of ['follow', 'block', 'unfollow']) {
    await request(`POST /ssb-pub/contacts ${stance}`, '/ssb-pub/contacts', { stance, feed: feedIdOf(5) });
  }
  return facts;
}

export async function telehashHttpFacts(relay: TestRelay) {
  const origin = httpPortsOf(relay).telehash;
  const facts = [];
  await requester(origin, facts)(
    'GET /.well-known/webfinger',
    '/.well-known/webfinger?resource=link://relay',
  );
  const opening = await (await fetch(`${origin}/socket.io/?EIO=3&transport=polling&b64=1`)).text();
  const [session = 'null'] = /\{.*\}/.exec(opening) ?? [];
  return [...facts, ...jsonFacts('the opening of a socket.io session', JSON.parse(session))];
}

/** The lists of the status data fill only after a drop and a few samples. */
export async function statusFacts(relay: TestRelay) {
  return eventually(async () => {
    await fetch(`${relay.zaxUrl}/no-such-route`);
    const status = await (await fetch(`${relay.adminUrl}/status.json`)).json();
    const isFilled = status.drops?.length > 0 && status.timesMs?.length > 1;
    return isFilled && jsonFacts('GET /status.json', status);
  });
}
