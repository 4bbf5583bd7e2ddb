import { Inject, Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { Edge, HttpListener, RateLimiter, addressGroup } from '@waystation/net';
import { type CounterBy, Log, Metrics } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import type { RoomSettings } from '../../settings.js';
import { Administration } from '../administration.js';
import { Community } from '../community.js';
import { Refusal, STORE_TROUBLE, isStoreTrouble } from '../refusal.js';
import { accountRoutes } from './account.js';
import { SIGN_IN_SCRIPT, STYLE } from './assets.js';
import { html } from './html.js';
import { inviteRoutes, showAlias } from './joining.js';
import { signInRoutes } from './signing-in.js';
import { type Routes, Visit } from './visit.js';

const MAX_CONNECTIONS = 4096;
/** In requests. A sign-in asks every replica, and a QR code takes milliseconds to draw. */
const HEAVY_COST = 10;

const STATUSES = { refused: 403, not_found: 404, rate_limited: 429, fault: 500, unavailable: 503 };
type Failure = keyof typeof STATUSES;
const DROPS = [...(Object.keys(STATUSES) as Failure[]), 'too_many_connections'] as const;

/** The room's public HTTP port. */
@Injectable()
export class Website implements OnApplicationBootstrap {
  readonly #routes: Map<string, Routes[string]>;
  readonly #limiter: RateLimiter;
  readonly #drops: CounterBy<(typeof DROPS)[number]>;

  constructor(
    @Inject(SETTINGS) private readonly settings: RoomSettings,
    private readonly community: Community,
    administration: Administration,
    private readonly edge: Edge,
    private readonly log: Log,
    metrics: Metrics,
  ) {
    const perMinute = settings.ssbWebRequestsPerMinute;
    const rate = { perSecond: perMinute / 60, burst: perMinute };
    this.#limiter = new RateLimiter(settings.rateLimits ? rate : undefined);
    this.#drops = metrics.drops('ssb-web', DROPS);
    const routes: Routes = {
      ...inviteRoutes(community),
      ...signInRoutes(community),
      ...accountRoutes(community, administration),
      'GET /room.css': (visit) => visit.send('text/css', STYLE),
      'GET /sign-in.js': (visit) => visit.send('text/javascript', SIGN_IN_SCRIPT),
    };
    this.#routes = new Map(Object.entries(routes));
  }

  async onApplicationBootstrap(): Promise<void> {
    const { host: hosts, publicHost, ssbWebPort, ssbWebUrl } = this.settings;
    const listener = new HttpListener(this.edge, {
      request: (request, response) => void this.#serve(new Visit(request, response, this.community)),
      maxConnections: MAX_CONNECTIONS,
      refused: () => this.#drops.count('too_many_connections'),
    });
    const port = await listener.listen({ hosts, port: ssbWebPort, flag: '--ssb-web-port' });
    this.edge.drain.atClose(() => listener.close());
    const url = (this.community.webUrl = ssbWebUrl ?? listener.urlAt(publicHost, port));
    this.edge.directory.publish('ssbWeb', { url });
    this.edge.directory.announce('ssb-web', listener.urlAt(publicHost, port));
  }

  async #serve(visit: Visit): Promise<void> {
    try {
      if (!this.community.membership.known) return this.#fail(visit, 'unavailable', 'The room is starting.');
      const { remoteAddress = '' } = this.edge.proxies.originOf(visit.request);
      const waitMs = this.#limiter.take(addressGroup(remoteAddress), this.#costOf(visit));
      if (waitMs > 0) {
        visit.response.setHeader('Retry-After', Math.ceil(waitMs / 1000));
        return this.#fail(visit, 'rate_limited', 'Too many requests. Try again shortly.');
      }
      await this.#route(visit);
    } catch (error) {
      if (error instanceof Refusal) return this.#fail(visit, 'refused', error.message);
      if (isStoreTrouble(error)) return this.#fail(visit, 'unavailable', STORE_TROUBLE);
      // The client hung up in the middle of its body.
      if (error === visit.request.errored) return;
      this.log.error("One of the room's pages failed.", error);
      this.#fail(visit, 'fault', 'Something went wrong in the room.');
    }
  }

  #costOf(visit: Visit): number {
    const hasQrCode = !visit.wantsJson && (visit.path === '/join' || this.#aliasIn(visit) !== undefined);
    return hasQrCode || visit.path.endsWith('/login') ? HEAVY_COST : 1;
  }

  #route(visit: Visit): Promise<void> | void {
    const { method } = visit.request;
    const alias = method === 'GET' ? this.#aliasIn(visit) : undefined;
    if (alias) return showAlias(this.community, visit, alias.toLowerCase());
    const route = this.#routes.get(`${method} ${visit.path}`);
    return route ? route(visit) : this.#fail(visit, 'not_found', 'There is no such page.');
  }

  /** From `/alias/NAME`, or from the root of `NAME.HOST`. */
  #aliasIn({ path, request }: Visit): string | undefined {
    if (path !== '/') return /^\/alias\/([^/]+)\/?$/.exec(path)?.[1];
    const [, label, parent] = /^([^.]+)\.([^:]+)/.exec(request.headers.host?.toLowerCase() ?? '') ?? [];
    return parent === new URL(this.community.webUrl).hostname ? label : undefined;
  }

  #fail(visit: Visit, failure: Failure, message: string): void {
    this.#drops.count(failure);
    // Apps show our words only if the status is 200.
    if (visit.wantsJson) {
      return visit.json({ status: 'error', error: message }, failure === 'refused' ? 200 : STATUSES[failure]);
    }
    const content = html`<p role="alert">${message}</p>
      <a href="/">Go to the front page</a>`;
    visit.page('That did not work', content, STATUSES[failure]);
  }
}
