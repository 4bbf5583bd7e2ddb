// The pages that depend on who is signed in.
import { timingSafeEqual } from 'node:crypto';
import { sha256 } from '@waystation/crypto';
import { type Administration, type Outcome, adminAction } from '../administration.js';
import type { Community } from '../community.js';
import { Refusal } from '../refusal.js';
import { adminPage } from './admin-page.js';
import { html } from './html.js';
import { room1Code } from './joining.js';
import type { Routes, Visit } from './visit.js';

const WELCOMES = {
  open: 'This Scuttlebutt room is open to everyone.',
  community: 'Joining this Scuttlebutt room takes an invite. Anyone may reach its members by their aliases.',
  restricted: 'This Scuttlebutt room is for its members only. Joining takes an invite.',
};

interface Session {
  readonly id: string;
  readonly cookie: string;
  readonly formToken: string;
}

export function accountRoutes(community: Community, administration: Administration): Routes {
  const { sessions, membership, aliases } = community;

  const sessionOf = async (visit: Visit): Promise<Session | undefined> => {
    const cookie = visit.cookie('session');
    const id = cookie && (await sessions.find(cookie));
    return id && membership.isMember(id)
      ? { id, cookie, formToken: sessions.formTokenOf(cookie) }
      : undefined;
  };

  const adminSessionOf = async (visit: Visit): Promise<Session> => {
    const session = await sessionOf(visit);
    if (!session || !membership.admins.has(session.id)) throw new Refusal('Sign in as an admin first.');
    return session;
  };

  const showAdminPage = async (
    visit: Visit,
    { formToken }: Session,
    last?: Outcome | Refusal,
  ): Promise<void> => {
    const view = { ...(await administration.overview()), modeIsFixed: membership.modeIsFixed };
    visit.page('Manage the room', adminPage(view, formToken, last), last instanceof Refusal ? 400 : 200);
  };

  return {
    'GET /': async (visit) => {
      const session = await sessionOf(visit);
      const names = session ? await aliases.of(session.id) : [];
      const account = session
        ? html`<section>
            <h2>Signed in</h2>
            <code>${session.id}</code>
            ${names.map((name) => html`<a href="/alias/${name}">${name}</a>`)}
            ${membership.admins.has(session.id) && html`<a class="button" href="/admin">Manage the room</a>`}
            <form method="post" action="/logout">
              <input type="hidden" name="csrf" value="${session.formToken}" />
              <button>Sign out</button>
            </form>
          </section>`
        : html`<a class="button" href="/login">Sign in</a>`;
      const { mode } = membership;
      visit.page(
        'Welcome',
        html`<p>${WELCOMES[mode]}</p>
          ${mode === 'open' && room1Code(community)} ${account}`,
      );
    },
    'POST /logout': async (visit) => {
      const session = await sessionOf(visit);
      if (session) {
        await formOf(visit, session);
        await sessions.end(session.cookie);
        visit.setCookie('session', '', 0);
      }
      visit.redirect('/');
    },
    'GET /admin': async (visit) => showAdminPage(visit, await adminSessionOf(visit)),
    'POST /admin': async (visit) => {
      const session = await adminSessionOf(visit);
      const { data, error } = adminAction.safeParse(await formOf(visit, session));
      const outcome = data
        ? await administration.perform(data).catch(keepRefusal)
        : new Refusal(error.issues[0]?.message);
      await showAdminPage(visit, session, outcome);
    },
  };
}

function keepRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  throw error;
}

/** The fields of a form, if it came from one of this session's own pages. */
async function formOf(visit: Visit, { formToken }: Session): Promise<Record<string, string>> {
  const fields = Object.fromEntries(new URLSearchParams(await visit.body()));
  if (!timingSafeEqual(sha256(Buffer.from(fields.csrf ?? '')), sha256(Buffer.from(formToken)))) {
    throw new Refusal('This form is out of date. Load the page again.');
  }
  return fields;
}
