// The pages that depend on who is signed in.
import { timingSafeEqual } from 'node:crypto';
import { sha256 } from '@waystation/crypto';
import { Refusal } from '@waystation/observe';
import { type AdminOutcome, type Administration, adminAction } from '../../admin/administration.js';
import type { Community } from '../../community/community.js';
import { roomRefusal } from '../../community/refusal.js';
import { html } from '../html.js';
import type { PageRequest, PageRoutes } from '../page-request.js';
import { adminPage } from './admin.js';
import { room1Code } from './join.js';

const WELCOMES = {
  open: 'This Scuttlebutt room is open to everyone.',
  community: 'Joining this Scuttlebutt room takes an invite. Anyone may reach its members by their aliases.',
  restricted: 'This Scuttlebutt room is for its members only. Joining takes an invite.',
};

interface SignedInUser {
  readonly id: string;
  readonly cookie: string;
  readonly formToken: string;
}

export function accountRoutes(community: Community, administration: Administration): PageRoutes {
  const { sessions, membership, aliases } = community;

  const sessionOf = async (request: PageRequest): Promise<SignedInUser | undefined> => {
    const cookie = request.cookie('session');
    const id = cookie && (await sessions.find(cookie));
    return id && membership.isMember(id)
      ? { id, cookie, formToken: sessions.formTokenOf(cookie) }
      : undefined;
  };

  const adminSessionOf = async (request: PageRequest): Promise<SignedInUser> => {
    const session = await sessionOf(request);
    if (!session || !membership.admins.has(session.id)) throw roomRefusal('Sign in as an admin first.');
    return session;
  };

  const showAdminPage = async (
    request: PageRequest,
    { formToken }: SignedInUser,
    last?: AdminOutcome | Refusal,
  ): Promise<void> => {
    const view = { ...(await administration.overview()), modeIsFixed: membership.modeIsFixed };
    request.page('Manage the room', adminPage(view, formToken, last), last instanceof Refusal ? 400 : 200);
  };

  return {
    'GET /': async (request) => {
      const session = await sessionOf(request);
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
      request.page(
        'Welcome',
        html`<p>${WELCOMES[mode]}</p>
          ${mode === 'open' && room1Code(community)} ${account}`,
      );
    },
    'POST /logout': async (request) => {
      const session = await sessionOf(request);
      if (session) {
        await formOf(request, session);
        await sessions.end(session.cookie);
        request.setCookie('session', '', 0);
      }
      request.redirect('/');
    },
    'GET /admin': async (request) => showAdminPage(request, await adminSessionOf(request)),
    'POST /admin': async (request) => {
      const session = await adminSessionOf(request);
      const { data, error } = adminAction.safeParse(await formOf(request, session));
      const outcome = data
        ? await administration.perform(data).catch(keepRefusal)
        : roomRefusal(error.issues[0]?.message);
      await showAdminPage(request, session, outcome);
    },
  };
}

function keepRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error as Refusal;
  throw error;
}

/** The fields of a form, if it came from one of this session's own pages. */
async function formOf(request: PageRequest, { formToken }: SignedInUser): Promise<Record<string, string>> {
  const fields = Object.fromEntries(new URLSearchParams(await request.body()));
  if (!timingSafeEqual(sha256(Buffer.from(fields.csrf ?? '')), sha256(Buffer.from(formToken)))) {
    throw roomRefusal('This form is out of date. Load the page again.');
  }
  return fields;
}
