// No port lists its routes. So every path that a release's code and docs mention is tried on that release,
// and it is a route wherever the answer differs from that for a path which does not exist.
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { WebSocket } from 'ws';
import type { Build } from '../releases';
import { responseFacts } from './facts';
import { ADMIN_HEADERS } from './full-relay';

const RARE_METHODS = ['PUT', 'PATCH', 'DELETE'];
const METHODS = ['GET', 'HEAD', 'POST', 'OPTIONS', 'WebSocket', ...RARE_METHODS];
const NO_SUCH_PATH = '/no-such-route';

export interface Route {
  port: string;
  method: string;
  path: string;
}

function readTexts(folder: string, name: RegExp) {
  const files = readdirSync(folder, { recursive: true }).filter((file) => name.test(file));
  return files.map((file) => readFileSync(join(folder, file), 'utf8'));
}

const captures = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, capture]) => capture);

/** Nest joins the path of a controller with that of each method. */
function controllerPathsIn(code: string) {
  const prefixes = captures(code, /\bController\d*\("([^"]+)"\)/g);
  const suffixes = captures(code, /\b(?:Get|Post|Put|Patch|Delete)\d*\("([^":]+)"\)/g);
  return prefixes.flatMap((prefix) => suffixes.map((suffix) => join('/', prefix, suffix)));
}

function mentionedPaths({ root }: Build) {
  const texts = [...readTexts(join(root, 'dist'), /\.(js|html)$/), ...readTexts(join(root, 'docs'), /\.md$/)];
  const quoted = texts.flatMap((text) => captures(text, /["'`](?:[A-Z]+ )?(\/[\w.-][\w./-]*)["'`?]/g));
  // A page may refer to its scripts and styles by relative paths.
  const linked = texts
    .flatMap((text) => captures(text, /(?:src|href)="(\w[\w./-]*)"/g))
    .map((path) => `/${path}`);
  return [...new Set(['/', ...quoted, ...linked, ...texts.flatMap(controllerPathsIn)])];
}

function upgradeStatus(url: string) {
  const socket = new WebSocket(url);
  return new Promise((resolve) => {
    socket.on('open', () => resolve(101));
    socket.on('unexpected-response', (_, response) => resolve(response.statusCode));
    socket.on('error', (error) => resolve(error.message));
  }).finally(() => socket.terminate());
}

async function answerFacts(subject: string, method: string, url: string) {
  if (method === 'WebSocket') return [`${subject}: status is ${await upgradeStatus(url)}`];
  const body = method === 'POST' ? '{}' : undefined;
  const headers = body ? ADMIN_HEADERS : { authorization: ADMIN_HEADERS.authorization };
  return responseFacts(subject, await fetch(url, { method, headers, body, redirect: 'manual' }));
}

async function findPaths(origin: string, method: string, paths: string[]) {
  const answerTo = async (path, asked = method) => String(await answerFacts('', asked, origin + path));
  const answers = await Promise.all(paths.map((path) => answerTo(path)));
  if (method === 'WebSocket') return paths.filter((_, i) => answers[i].endsWith('status is 101'));

  const notFound = await answerTo(NO_SUCH_PATH);
  // A port may accept a method on every path, as with a preflight.
  const found = /status is 2/.test(notFound) ? [NO_SUCH_PATH] : [];
  for (const path of paths.filter((_, i) => answers[i] !== notFound)) {
    // A handler that ignores the method has not promised to take the rare ones.
    const isPromised =
      !RARE_METHODS.includes(method) || (await answerTo(path)) !== (await answerTo(path, 'GET'));
    if (isPromised) found.push(path);
  }
  return found;
}

/** `origins` are those of a running relay of `release`, by port. */
export async function findRoutes(release: Build, origins: Record<string, string>): Promise<Route[]> {
  const paths = mentionedPaths(release);
  const routes = [];
  for (const [port, origin] of Object.entries(origins)) {
    for (const method of METHODS) {
      const found = await findPaths(origin, method, paths);
      routes.push(...found.map((path) => ({ port, method, path })));
    }
  }
  return routes;
}

export async function routeFacts(routes: Route[], origins: Record<string, string>) {
  const facts = [];
  for (const { port, method, path } of routes) {
    const answer = await answerFacts(`${method} ${path} on the ${port} port`, method, origins[port] + path);
    // A method that was refused may become a route.
    if (!answer[0].endsWith('status is 405')) facts.push(...answer);
  }
  return facts;
}
