import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generate } from 'selfsigned';
import { temporaryFolder } from './cleanup';

/** A new self-signed pair for localhost and 127.0.0.1: the settings that name its files, and the certificate to trust. */
export async function makeCertificate(folder = temporaryFolder()) {
  const altNames = [
    { type: 2, value: 'localhost' },
    { type: 7, ip: '127.0.0.1' },
  ];
  const pair = await generate([{ name: 'commonName', value: 'localhost' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [{ name: 'subjectAltName', altNames }],
  });
  const settings = { tlsCert: join(folder, 'cert.pem'), tlsKey: join(folder, 'key.pem') };
  writeFileSync(settings.tlsCert, pair.cert);
  writeFileSync(settings.tlsKey, pair.private);
  return { settings, ca: pair.cert };
}
