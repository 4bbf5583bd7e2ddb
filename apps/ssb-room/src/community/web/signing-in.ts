import { randomBytes } from '@waystation/crypto';
import type { Community } from '../community.js';
import { Refusal } from '../refusal.js';
import { SESSION_LIFE_MS } from '../sessions.js';
import { CHALLENGE_LIFE_MS } from '../sign-in.js';
import { appLink } from './app-link.js';
import { html } from './html.js';
import type { Routes, Visit } from './visit.js';

const POLL_MS = 1000;

export function signInRoutes(community: Community): Routes {
  const { signIn, sessions } = community;

  const admit = async (visit: Visit, id: string): Promise<void> => {
    visit.setCookie('session', await sessions.begin(id), SESSION_LIFE_MS);
    visit.redirect('/');
  };

  const start = async (visit: Visit): Promise<void> => {
    if (visit.query('cid') || visit.query('cc')) {
      // A plus that someone left unescaped arrives as a space.
      const [id = '', cc = ''] = ['cid', 'cc'].map((name) => visit.query(name).replaceAll(' ', '+'));
      await signIn.challengeApp(community.room.id, id, cc);
      return admit(visit, id);
    }
    const browser = visit.cookie('browser') ?? randomBytes(32).toString('base64url');
    const sc = await signIn.start(browser);
    const { id: sid, address: multiserverAddress } = community.room;
    const token = encodeURIComponent(sc);
    visit.setCookie('browser', browser, CHALLENGE_LIFE_MS);
    visit.page(
      'Sign in',
      html`${appLink('Sign in with Scuttlebutt', 'start-http-auth', { sid, sc, multiserverAddress })}
        <p>
          When your app has confirmed,
          <a id="finish" href="/withssb/finalize?token=${token}" data-events="/withssb/events?sc=${token}"
            >continue</a
          >.
        </p>
        <script src="/sign-in.js"></script>`,
    );
  };

  /** Each answer ends at once and the browser asks again, so any replica will do and none holds a connection. */
  const report = async (visit: Visit): Promise<void> => {
    const sc = visit.query('sc');
    const event = await signIn.solverOf(sc, visit.cookie('browser') ?? '').then(
      (id) => (id ? `event: success\ndata: ${sc}\n\n` : ''),
      (error: unknown) => (error instanceof Refusal ? `event: failed\ndata: ${error.message}\n\n` : ''),
    );
    visit.send('text/event-stream', `retry: ${POLL_MS}\n\n${event}`);
  };

  return {
    'GET /login': start,
    'GET /withssb/login': start,
    'GET /withssb/events': report,
    'GET /withssb/finalize': async (visit) =>
      admit(visit, await signIn.finish(visit.query('token'), visit.cookie('browser') ?? '')),
  };
}
