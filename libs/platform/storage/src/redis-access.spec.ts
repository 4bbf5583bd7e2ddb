import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { generate } from 'selfsigned';
import { withRedisAccess } from './redis-access.js';

let folder;
beforeEach(() => (folder = mkdtempSync(join(tmpdir(), 'waystation-'))));
afterEach(() => rmSync(folder, { recursive: true }));

it.each([
  ['in UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['with CR alone as line ends', (text) => text.replaceAll('\n', '\r')],
])('reads TLS files that were saved %s', async (_, resave) => {
  const pair = await generate([{ name: 'commonName', value: 'localhost' }], { keyType: 'ec' });
  const [cert, key] = [pair.cert, pair.private].map((pem) => pem.replaceAll('\r', ''));
  const [redisTlsCert, redisTlsKey] = ['cert.pem', 'key.pem'].map((name) => join(folder, name));
  writeFileSync(redisTlsCert, resave(cert));
  writeFileSync(redisTlsKey, resave(key));
  const { tlsFiles } = withRedisAccess({}, { redisTlsCa: redisTlsCert, redisTlsCert, redisTlsKey });
  expect([tlsFiles.ca(), tlsFiles.cert(), tlsFiles.key()].map(String)).toEqual([cert, cert, key]);
});
