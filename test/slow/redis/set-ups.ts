// Redis as managed services and careful operators run it: behind TLS, with users, and with commands taken away.
import { readFileSync, writeFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { generate } from 'selfsigned';
import { temporaryFolder } from '../../support/cleanup';
import { TestRedis, startRedisCluster } from '../../support/redis';
import { ROOT } from '../../support/relay';
import { eventually, freePort } from '../../support/wait';

const guide = readFileSync(join(ROOT, 'docs/redis.md'), 'utf8');
export const LEAST_ACL = /ACL SETUSER waystation on >PASSWORD ([^`]+)/.exec(guide)[1].trim().split(/\s+/);
export const LEAST_SENTINEL_ACL = /On Sentinels a user needs `(.+?)`/.exec(guide)[1].split(' ');

export const without = (...commands) => commands.flatMap((command) => ['--rename-command', command, '']);

/** A private authority, and a certificate from it for one name. Gives the paths of their files. */
export async function makeAuthority(name = 'localhost') {
  const options = { keyType: 'ec', algorithm: 'sha256' };
  const ca = await generate([{ name: 'commonName', value: 'Test authority' }], {
    ...options,
    extensions: [{ name: 'basicConstraints', cA: true }],
  });
  const pair = await generate([{ name: 'commonName', value: name }], {
    ...options,
    ca: { key: ca.private, cert: ca.cert },
    extensions: [
      { name: 'subjectAltName', altNames: [isIP(name) ? { type: 7, ip: name } : { type: 2, value: name }] },
    ],
  });
  const folder = temporaryFolder();
  const save = (file, text) => {
    writeFileSync(join(folder, file), text);
    return join(folder, file);
  };
  return {
    ca: save('ca.pem', ca.cert),
    cert: save('cert.pem', pair.cert),
    key: save('key.pem', pair.private),
  };
}

/** Flags that add a TLS port beside the plain one, through which the test looks in. */
function tlsFlags({ ca, cert, key }, port, { needsClientCertificate = false } = {}) {
  const files = ['--tls-ca-cert-file', ca, '--tls-cert-file', cert, '--tls-key-file', key];
  return ['--tls-port', String(port), ...files, '--tls-auth-clients', needsClientCertificate ? 'yes' : 'no'];
}

export async function startTlsRedis(files, options = {}, ...flags) {
  const tlsPort = await freePort();
  return Object.assign(await TestRedis.start(...tlsFlags(files, tlsPort, options), ...flags), { tlsPort });
}

/** One shard that gives its clients its TLS port, by IP address or by name. */
export async function startTlsCluster(files, endpointType, ...flags) {
  const cluster = [
    '--cluster-enabled',
    'yes',
    '--cluster-port',
    String(await freePort()),
    '--tls-cluster',
    'yes',
  ];
  const announce = [
    '--cluster-announce-ip',
    '127.0.0.1',
    '--cluster-announce-hostname',
    'localhost',
    '--cluster-preferred-endpoint-type',
    endpointType,
  ];
  const node = await startTlsRedis(files, {}, ...cluster, ...announce, ...flags);
  await node.client.call('cluster', 'addslotsrange', 0, 16383);
  await eventually(async () => /cluster_state:ok/.test(await node.client.cluster('INFO')));
  return node;
}

/** Makes `waystation` the only user that can log in. The test's own connection stays. */
export async function addOnlyUser({ client }, rules) {
  await client.call('acl', 'setuser', 'waystation', 'on', '>secret', ...rules);
  await client.call('acl', 'setuser', 'default', 'resetpass', '>not-for-the-relay');
}

export async function startClusterWithUser(rules) {
  const { nodes, url } = await startRedisCluster();
  for (const node of nodes) await addOnlyUser(node, rules);
  return { nodes, url: url.replace('//', '//waystation:secret@') };
}

export async function startWatchedPrimary() {
  const primary = await TestRedis.start();
  const sentinel = await TestRedis.startSentinel('mail', primary);
  const urlFor = (login, name = 'mail') => `redis+sentinel://${login}127.0.0.1:${sentinel.port}/${name}`;
  return { primary, sentinel, urlFor };
}

export const setPassword = ({ client }, password) =>
  client.call('acl', 'setuser', 'default', 'resetpass', `>${password}`);
