import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { copyFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { connect } from 'node:tls';
import { makeCertificate } from '../../support/certificate';
import { temporaryFolder } from '../../support/cleanup';
import { FREE_PORTS, TestRelay, toFlags, waystation } from '../../support/relay';
import { eventuallyPasses } from '../../support/wait';
import { pathOf, untilConnected } from '../../telehash/support';
import { linkOver } from '../../telehash/wires';

async function fingerprintAt(port) {
  const socket = connect({ host: '127.0.0.1', port, rejectUnauthorized: false });
  await once(socket, 'secureConnect');
  const { fingerprint256 } = socket.getPeerCertificate();
  socket.destroy();
  return fingerprint256;
}

test('every port takes a new certificate, and keeps it while the files are bad', async () => {
  const first = await makeCertificate();
  const second = await makeCertificate();
  const broken = await makeCertificate();
  // As Kubernetes mounts a Secret: the files are links through one link, which is swapped.
  const folder = temporaryFolder();
  const mount = ({ settings }) => {
    symlinkSync(dirname(settings.tlsCert), join(folder, '..next'));
    renameSync(join(folder, '..next'), join(folder, '..data'));
  };
  mount(first);
  const tlsCert = join(folder, 'tls.crt');
  const tlsKey = join(folder, 'tls.key');
  symlinkSync('..data/cert.pem', tlsCert);
  symlinkSync('..data/key.pem', tlsKey);
  const relay = await TestRelay.start({ tlsCert, tlsKey });
  const router = relay.document.telehash;
  const urls = [relay.zaxUrl, pathOf(router, 'http').url];
  const ports = [pathOf(router, 'tls').port, ...urls.map((url) => Number(new URL(url).port))];
  const expectServed = async ({ ca }, failed) => {
    const { fingerprint256, validTo } = new X509Certificate(ca);
    expect(await relay.metric('tls_reload_failed')).toBe(failed);
    expect(await relay.metric('tls_expiry_timestamp_seconds')).toBe(Date.parse(validTo) / 1000);
    for (const port of ports) expect(await fingerprintAt(port)).toBe(fingerprint256);
  };
  await expectServed(first, 0);
  const endpoint = await linkOver(router, { ...pathOf(router, 'tls'), ca: first.ca });

  for (const damage of [
    (key) => copyFileSync(first.settings.tlsKey, key),
    (key) => writeFileSync(key, ''),
    (key) => rmSync(key),
  ]) {
    mount(second);
    await eventuallyPasses(() => expectServed(second, 0));
    damage(broken.settings.tlsKey);
    mount(broken);
    await eventuallyPasses(() => expectServed(second, 1));
  }
  await endpoint.roundTrip();
});

test('a key that does not fit the certificate stops the start with one line', async () => {
  const { settings } = await makeCertificate();
  const other = await makeCertificate();
  const flags = { ...FREE_PORTS, ...settings, tlsKey: other.settings.tlsKey, dataDir: temporaryFolder() };
  const child = waystation(['up', ...toFlags(flags)]);
  expect(await child.exited).toBe(1);
  expect(child.stderr).toMatch(/^.*Cannot use --tls-cert .*: the key is not the certificate's\n$/);
});

test('a gateway publishes its UDP and TCP paths once its public host resolves', async () => {
  const dataDir = temporaryFolder();
  const resolver = join(dataDir, 'resolver.cjs');
  const record = join(dataDir, 'record');
  // Stands in for DNS: every name has the address in the record, once there is one.
  writeFileSync(
    resolver,
    `require('node:dns/promises').lookup = async () =>
      [{ address: require('node:fs').readFileSync(${JSON.stringify(record)}, 'utf8') }];`,
  );
  const flags = toFlags({ ...FREE_PORTS, dataDir, publicHost: 'relay.example' });
  const env = { ...process.env, NODE_OPTIONS: `--require ${JSON.stringify(resolver)}` };
  const relay = await TestRelay.attach(waystation(['up', ...flags], { env }));
  expect(relay.document.telehash.paths.map(({ type }) => type)).toEqual(['http', 'ws']);
  expect((await (await relay.readiness()).json()).problems).toEqual(['--public-host does not resolve']);

  writeFileSync(`${record}.next`, '127.0.0.1');
  renameSync(`${record}.next`, record);
  await untilConnected([relay]);
  const router = (await TestRelay.attach(relay.child)).document.telehash;
  await linkOver(router, pathOf(router, 'udp4'));
});
