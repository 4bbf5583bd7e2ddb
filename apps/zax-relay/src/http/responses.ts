import { type IncomingMessage, type OutgoingHttpHeaders, STATUS_CODES, type ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { type ZaxRefusal, answerTo } from '../refusals.js';
import { buffers } from './buffers.js';

const CORS = {
  'Access-Control-Allow-Origin': '*',
  'Access-Control-Allow-Headers':
    'Keep-Alive,User-Agent,X-Requested-With,If-Modified-Since,Cache-Control,Session-ID,Content-Type,Content-Range,Content-Disposition',
};
const SUCCESS = Object.entries({
  ...CORS,
  'Content-Type': 'text/plain; charset=utf-8',
  'Cache-Control': 'private, no-cache, no-transform',
}).flat();
const FAILURE = {
  ...CORS,
  'Access-Control-Expose-Headers': 'X-Relay-Reason,Retry-After,Date',
  'Cache-Control': 'no-cache, no-transform',
  'Content-Length': 0,
};
const PREFLIGHT = {
  ...CORS,
  'Access-Control-Allow-Methods': 'GET,POST,OPTIONS',
  'Access-Control-Max-Age': 86_400,
};

/** How much of a refused body is read before closing. Unread data resets a socket, which can lose our answer. */
const LINGER = { ms: 1000, bytes: 4 * 1024 ** 2 };

/** `text` is ASCII. Its buffer is given back once the system has all of it, and never while a socket holds it. */
export function sendText(response: ServerResponse, text: string | Buffer): void {
  response.writeHead(200, [...SUCCESS, 'Content-Length', String(text.length)]);
  if (typeof text === 'string') return void response.end(text, 'latin1');
  const { socket } = response.req;
  response.end(text, () => {
    if (!socket.destroyed) buffers.giveBack(text);
  });
}

export function sendPreflight(response: ServerResponse): void {
  response.writeHead(204, PREFLIGHT).end();
}

export function sendRefusal(request: IncomingMessage, response: ServerResponse, refusal: ZaxRefusal): void {
  const { status, relayReason } = answerTo(refusal);
  const headers: OutgoingHttpHeaders = { ...FAILURE, 'X-Error-Details': detailsOf(refusal) };
  if (relayReason) headers['X-Relay-Reason'] = relayReason;
  if (status === 405) headers.Allow = 'POST,OPTIONS';
  if (refusal.retryAfterMs !== undefined) headers['Retry-After'] = Math.ceil(refusal.retryAfterMs / 1000);
  const hasBody = request.headers['transfer-encoding'] ?? Number(request.headers['content-length'] ?? 0);
  if (request.complete || !hasBody) {
    response.writeHead(status, headers).end();
    return;
  }

  response.writeHead(status, { ...headers, Connection: 'close' }).flushHeaders();
  const finish = (): void => {
    clearTimeout(timer);
    response.end();
  };
  const timer = setTimeout(finish, LINGER.ms);
  let discarded = 0;
  request.on('end', finish).on('data', ({ length }: Buffer) => {
    discarded += length;
    if (discarded > LINGER.bytes) request.pause();
  });
}

export function sendUpgradeRefusal(socket: Duplex, refusal: ZaxRefusal): void {
  const { status } = answerTo(refusal);
  socket.on('error', () => undefined);
  socket.end(`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\nConnection: close\r\n\r\n`, () =>
    socket.destroy(),
  );
}

function detailsOf(refusal: ZaxRefusal): string {
  const { reason } = refusal;
  const { status } = answerTo(refusal);
  if (reason === 'malformed' || reason === 'too_large') {
    return 'The body does not have the form that this route takes.';
  }
  return status === 500 || status === 503
    ? 'The relay cannot serve this request now.'
    : 'The relay refuses this request.';
}
