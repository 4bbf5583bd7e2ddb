import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateIdentity } from '@waystation/telehash';
import { temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { linked } from '../../telehash/support';
import { ACCESS_RECORDS } from '../drivers/records/access';
import { storeAll } from '../drivers/records/store-all';
import { Replica, runCommand } from '../drivers/replica';
import { loginAt, sameSessionAt } from '../drivers/zax';
import { CURRENT, RELEASES } from '../releases';

const KEY_FILES = ['identity.json', 'dht-seed.json'];

const keyFilesIn = (dataDir) => KEY_FILES.map((name) => readFileSync(join(dataDir, name), 'utf8'));

describe.each(RELEASES)('in the data folder that release $name left', (release) => {
  let old, current, keyFiles, adminToken, openers;

  beforeAll(async () => {
    // Without Redis, the folder is all that outlives the process.
    old = await Replica.of(release, { roles: 'gateway,router,zax-relay,dht-seed' });
    openers = await storeAll(ACCESS_RECORDS, old);
    adminToken = await old.adminToken();
    keyFiles = keyFilesIn(old.settings.dataDir);
    current = await old.replaceWith(CURRENT);
  });

  test('the relay keeps its hashname and public keys', () => {
    const { hashname, keys } = old.document.telehash;
    expect(current.document.telehash).toMatchObject({ hashname, keys });
  });

  test.each(['1a', '2a', '3a'])('an endpoint that knows the old %s key links', async (csid) => {
    const router = { keys: old.document.telehash.keys, paths: current.document.telehash.paths };
    const endpoint = await linked(router, { identity: generateIdentity([csid]) });
    expect(await endpoint.observedPath()).toMatchObject({ ip: '127.0.0.1' });
  });

  test('the admin token still works', async () => {
    const statusWith = async (token) => {
      const headers = { authorization: `Bearer ${token}` };
      return (await fetch(`${current.adminUrl}/access`, { headers })).status;
    };
    expect(await statusWith(adminToken)).toBe(200);
    expect(await statusWith(`x${adminToken}`)).toBe(401);
  });

  test('the DHT seed keeps its hashname and public key', () => {
    const { hashname, pubkey } = old.document.telehashV2;
    expect(current.document.telehashV2).toMatchObject({ hashname, pubkey });
  });

  test.each(Object.keys(ACCESS_RECORDS))('%s', (name) => openers[name](current));

  test('the key files are not rewritten, so that the release can be started again', () => {
    expect(keyFilesIn(current.settings.dataDir)).toEqual(keyFiles);
  });
});

describe.each(RELEASES)('the keyless copy of an identity that release $name made', (release) => {
  test('has the same hashname, and opens what the whole identity stored', async () => {
    const [dataDir, copy] = [temporaryFolder(), temporaryFolder()];
    const hashname = await runCommand(release, 'identity', '--data-dir', dataDir, '--keyless-copy', copy);
    const redis = await TestRedis.start();
    const old = await Replica.of(release, { roles: 'zax-relay', redis: redis.url, dataDir });
    const client = await loginAt(old);
    await client.upload(client, 'kept');

    const described = await runCommand(CURRENT, 'identity', '--data-dir', copy, '--json');
    expect(JSON.parse(described)).toMatchObject({ hashname, privateKeys: false });
    const current = await old.replaceWith(CURRENT, { dataDir: copy });
    expect(await sameSessionAt(current, client).downloadTexts()).toEqual(['kept']);
  });
});
