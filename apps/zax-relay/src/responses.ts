import { type IncomingMessage, type OutgoingHttpHeaders, STATUS_CODES, type ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Refusal } from './refusal.js';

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

/** Closing a socket with unread data resets it, and the reset can overtake our answer. So we wait a little. */
const LINGER = { ms: 1000, bytes: 4 * 1024 ** 2 };

/** `text` is ASCII. */
export function sendText(response: ServerResponse, text: string): void {
  response.writeHead(200, [...SUCCESS, 'Content-Length', String(text.length)]).end(text, 'latin1');
}

export function sendPreflight(response: ServerResponse): void {
  response.writeHead(204, PREFLIGHT).end();
}

export function sendRefusal(request: IncomingMessage, response: ServerResponse, refusal: Refusal): void {
  const { status, tell } = refusal.answer;
  const headers: OutgoingHttpHeaders = { ...FAILURE, 'X-Error-Details': detailsOf(refusal) };
  if (tell) headers['X-Relay-Reason'] = tell;
  if (status === 405) headers.Allow = 'POST,OPTIONS';
  if (refusal.retryAfterMs !== undefined) headers['Retry-After'] = Math.ceil(refusal.retryAfterMs / 1000);
  const hasBody = request.headers['transfer-encoding'] ?? Number(request.headers['content-length'] ?? 0);
  if (request.complete || !hasBody) return void response.writeHead(status, headers).end();

  response.writeHead(status, { ...headers, Connection: 'close' }).flushHeaders();
  const finish = (): void => {
    clearTimeout(timer);
    response.end();
  };
  const timer = setTimeout(finish, LINGER.ms);
  let discarded = 0;
  request.on('end', finish).on('data', ({ length }: Buffer) => {
    if ((discarded += length) > LINGER.bytes) request.pause();
  });
}

export function sendUpgradeRefusal(socket: Duplex, { answer: { status } }: Refusal): void {
  socket.on('error', () => undefined);
  socket.end(`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\nConnection: close\r\n\r\n`, () =>
    socket.destroy(),
  );
}

function detailsOf({ reason, answer }: Refusal): string {
  if (reason === 'malformed' || reason === 'too_large') {
    return 'The body does not have the form that this route takes.';
  }
  return answer.status === 500 || answer.status === 503
    ? 'The relay cannot serve this request now.'
    : 'The relay refuses this request.';
}
