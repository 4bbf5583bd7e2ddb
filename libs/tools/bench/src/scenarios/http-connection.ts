import { type Socket, connect, isIP } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { codeOf } from '@waystation/settings';
import { OPERATION_TIMEOUT_MS } from './expected-arrivals.js';
import { type HttpReply, ReplyReader } from './http-reply.js';

/** How long an idle connection is reused. Servers close idle connections, some after 5 seconds, and a request that crosses the close would be lost. */
const REUSE_LIMIT_MS = 4000;

/** One kept-alive connection with one POST at a time. The client of node:http costs more than its server does. */
export class HttpConnection {
  readonly #url: URL;
  readonly #prefix: string;
  readonly #headers: string;
  #socket: Socket | undefined;
  #answeredAt = 0;
  #pending: { resolve: (body: string) => void; reject: (error: Error) => void } | undefined;

  constructor(readonly url: string) {
    this.#url = new URL(url);
    this.#prefix = this.#url.pathname.replace(/\/$/, '');
    this.#headers = `HTTP/1.1\r\nHost: ${this.#url.host}\r\nContent-Type: text/plain\r\nContent-Length: `;
  }

  /** Gives the body of a 200. A `tail` follows the body without being copied. */
  post(path: string, body: string, tail?: Buffer): Promise<string> {
    if (performance.now() - this.#answeredAt > REUSE_LIMIT_MS) this.close();
    this.#socket ??= this.#open();
    const socket = this.#socket;
    const length = body.length + (tail?.length ?? 0);
    socket.write(`POST ${this.#prefix}${path} ${this.#headers}${length}\r\n\r\n${body}`, 'latin1');
    if (tail) socket.write(tail);
    return new Promise((resolve, reject) => (this.#pending = { resolve, reject }));
  }

  close(reason = 'connection closed'): void {
    this.#socket?.destroy();
    this.#socket = undefined;
    this.#pending?.reject(new Error(reason));
    this.#pending = undefined;
  }

  #open(): Socket {
    const secure = this.#url.protocol === 'https:';
    const host = this.#url.hostname.replace(/^\[|\]$/g, '');
    const port = Number(this.#url.port || (secure ? 443 : 80));
    const socket = secure
      ? connectTls({ host, port, ...(isIP(host) ? {} : { servername: host }) })
      : connect({ host, port });
    const reader = new ReplyReader();
    const fail = (reason?: string): void => {
      if (this.#socket === socket) this.close(reason);
    };
    return socket
      .setNoDelay()
      .setTimeout(OPERATION_TIMEOUT_MS, () => fail('timed out'))
      .on('error', (error) => fail(codeOf(error)))
      .on('close', () => fail())
      .on('data', (data: Buffer) => {
        const reply = reader.read(data.toString('latin1'));
        if (reply === 'malformed') fail('not an HTTP reply of known length');
        else if (reply) this.#answer(reply);
      });
  }

  #answer({ status, head, body }: HttpReply): void {
    this.#answeredAt = performance.now();
    const pending = this.#pending;
    this.#pending = undefined;
    if (/\r\nconnection: *close/i.test(head)) this.close();
    if (status === 200) return pending?.resolve(body);
    const reason = /\r\nx-relay-reason:( [a-z-]{1,32})/i.exec(head)?.[1] ?? '';
    pending?.reject(new Error(`HTTP ${status}${reason}`));
  }
}
