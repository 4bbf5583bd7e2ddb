import { readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import { contentSecurityPolicy } from './content-security-policy.js';

const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
};

const POLICY = contentSecurityPolicy({ images: true });

/** A file of one of the pages in dist/, with headers that keep the page to its own origin. */
export async function readPageFile(
  path: string,
): Promise<{ headers: Record<string, string | number>; body: Buffer }> {
  // This code runs from dist/chunks/.
  const body = await readFile(new URL(`../${path}`, import.meta.url));
  const headers = {
    'Content-Type': `${TYPES[extname(path)] ?? 'text/plain'}; charset=utf-8`,
    'Content-Length': body.length,
    'Content-Security-Policy': POLICY,
    'X-Content-Type-Options': 'nosniff',
    'Referrer-Policy': 'no-referrer',
    'Cache-Control': 'no-cache',
  };
  return { headers, body };
}
