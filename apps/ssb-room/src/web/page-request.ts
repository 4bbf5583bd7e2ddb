import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Refusal } from '@waystation/observe';
import { contentSecurityPolicy } from '@waystation/pages';
import { roomRefusal } from '../community/refusal.js';
import { type Html, layout } from './html.js';

const MAX_BODY_BYTES = 4096;

const HEADERS = {
  'Content-Security-Policy': contentSecurityPolicy({ forms: true }),
  'X-Content-Type-Options': 'nosniff',
  // No referrer is sent, since URLs hold invites and challenges.
  'Referrer-Policy': 'no-referrer',
  'Cache-Control': 'no-store',
};

type CookieName = 'session' | 'browser';

/** Handlers by method and path, such as `GET /join`. */
export type PageRoutes = Record<string, (request: PageRequest) => Promise<void> | void>;

/** One request to the room's pages, and the ways to answer it. */
export class PageRequest {
  readonly path: string;
  /** Whether an app asked. Apps are answered in JSON, and people with pages. */
  wantsJson: boolean;
  readonly #query: URLSearchParams;

  constructor(
    readonly incoming: IncomingMessage,
    readonly response: ServerResponse,
    private readonly site: { readonly name: string; readonly webUrl: string },
  ) {
    const [path = '', ...query] = (incoming.url ?? '').split('?');
    this.path = path;
    this.#query = new URLSearchParams(query.join('?'));
    this.wantsJson = this.query('encoding') === 'json';
  }

  query(name: string): string {
    return this.#query.get(name) ?? '';
  }

  async body(): Promise<string> {
    const { headers } = this.incoming;
    if (!(Number(headers['content-length'] ?? 0) <= MAX_BODY_BYTES)) throw this.#tooLong();
    if (headers.expect) this.response.writeContinue();
    let body = Buffer.alloc(0);
    for await (const chunk of this.incoming.iterator({ destroyOnReturn: false })) {
      body = Buffer.concat([body, chunk as Buffer]);
      if (body.length > MAX_BODY_BYTES) throw this.#tooLong();
    }
    return body.toString();
  }

  cookie(name: CookieName): string | undefined {
    const pattern = new RegExp(`(?:^|; *)${this.#cookieName(name)}=([\\w.-]{1,200})(?:;|$)`);
    return pattern.exec(this.incoming.headers.cookie ?? '')?.[1];
  }

  setCookie(name: CookieName, value: string, lifeMs: number): void {
    const rules = `Max-Age=${lifeMs / 1000}; Path=/; HttpOnly; SameSite=Lax${this.#secure ? '; Secure' : ''}`;
    this.response.appendHeader('Set-Cookie', `${this.#cookieName(name)}=${value}; ${rules}`);
  }

  page(title: string, content: Html, status = 200): void {
    this.send('text/html', layout(this.site.name, title, content).markup, status);
  }

  /** Answers in JSON. No such answer depends on a cookie, so apps that run in a browser may read them all. */
  json(answer: object, status = 200): void {
    this.response.setHeader('Access-Control-Allow-Origin', '*');
    this.response.setHeader('Access-Control-Allow-Headers', 'Content-Type');
    this.send('application/json', JSON.stringify(answer), status);
  }

  redirect(path: string): void {
    this.response.writeHead(303, { ...HEADERS, Location: path, 'Content-Length': 0 }).end();
  }

  send(type: string, body: string, status = 200): void {
    // The stock clients parse JSON only under the bare type.
    const charset = type.startsWith('text/') ? '; charset=utf-8' : '';
    const content = { 'Content-Type': type + charset, 'Content-Length': Buffer.byteLength(body) };
    this.response.writeHead(status, { ...HEADERS, ...content }).end(body);
  }

  get #secure(): boolean {
    return this.site.webUrl.startsWith('https:');
  }

  /** A cookie's full name. The `__Host-` prefix keeps a neighbouring subdomain from planting the cookie. */
  #cookieName(name: CookieName): string {
    return `${this.#secure ? '__Host-' : ''}room-${name}`;
  }

  #tooLong(): Refusal {
    this.response.shouldKeepAlive = false;
    return roomRefusal(`A request may have ${MAX_BODY_BYTES} bytes.`);
  }
}
