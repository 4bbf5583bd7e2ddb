import { randomBytes } from '@waystation/crypto';
import { Refusal } from '@waystation/observe';
import type { Community } from '../../community/community.js';
import { SESSION_LIFE_MS } from '../../community/sign-in/browser-sessions.js';
import { CHALLENGE_LIFE_MS } from '../../community/sign-in/sign-in.js';
import { html } from '../html.js';
import type { PageRequest, PageRoutes } from '../page-request.js';
import { appLink } from './app-link.js';

/** How soon the sign-in page asks again whether the app has confirmed. */
const POLL_MS = 1000;
const BROWSER_SECRET_BYTES = 32;

export function signInRoutes(community: Community): PageRoutes {
  const { signIn, sessions } = community;

  const admit = async (request: PageRequest, id: string): Promise<void> => {
    request.setCookie('session', await sessions.begin(id), SESSION_LIFE_MS);
    request.redirect('/');
  };

  const start = async (request: PageRequest): Promise<void> => {
    if (request.query('cid') || request.query('cc')) {
      // A plus that someone left unescaped arrives as a space.
      const [id = '', cc = ''] = ['cid', 'cc'].map((name) => request.query(name).replaceAll(' ', '+'));
      await signIn.challengeApp(community.room.id, id, cc);
      return admit(request, id);
    }
    const browser = request.cookie('browser') ?? randomBytes(BROWSER_SECRET_BYTES).toString('base64url');
    const sc = await signIn.start(browser);
    const { id: sid, address: multiserverAddress } = community.room;
    const token = encodeURIComponent(sc);
    request.setCookie('browser', browser, CHALLENGE_LIFE_MS);
    request.page(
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

  /** The sign-in's event stream. It ends at once and the browser asks again, so no replica holds a connection. */
  const report = async (request: PageRequest): Promise<void> => {
    const sc = request.query('sc');
    const event = await signIn.solverOf(sc, request.cookie('browser') ?? '').then(
      (id) => (id ? `event: success\ndata: ${sc}\n\n` : ''),
      (error: unknown) => (error instanceof Refusal ? `event: failed\ndata: ${error.message}\n\n` : ''),
    );
    request.send('text/event-stream', `retry: ${POLL_MS}\n\n${event}`);
  };

  return {
    'GET /login': start,
    'GET /withssb/login': start,
    'GET /withssb/events': report,
    'GET /withssb/finalize': async (request) =>
      admit(request, await signIn.finish(request.query('token'), request.cookie('browser') ?? '')),
  };
}
