import { readdirSync, writeFileSync } from 'node:fs';
import { temporaryFolder } from '../support/cleanup';
import { TestRelay } from '../support/relay';
import { eventually } from '../support/wait';
import { BareEndpoint, expectDrop, untilConnected } from '../telehash/support';
import { RawClient, b64 } from '../zax/raw-client';
import { access, fileOf, someone } from './support';

const member = someone();
const dataDir = temporaryFolder();
let relay, allowList, alice;

beforeAll(async () => {
  alice = new RawClient([]);
  const text = `\ufeff# Staff\r\n  ${member.hashname.toUpperCase()}  # phone\r\n${b64(alice.identity.publicKey)}\r\n`;
  allowList = fileOf(Buffer.from(text, 'utf16le'));
  relay = await TestRelay.start({ dataDir, allowList });
  alice.urls = [relay.zaxUrl];
  await untilConnected([relay]);
});

test('a private relay serves those on its list, refuses other hpks, and never answers other hashnames', async () => {
  expect(await alice.login()).toBe(0);
  await expect(RawClient.login(relay.zaxUrl)).rejects.toThrow('403');
  const stranger = new BareEndpoint(relay.document.telehash);
  await stranger.useNewSocket(relay.document.telehash);
  await expectDrop(relay, 'router', 'not_allowed', () => stranger.link.sync());
  await BareEndpoint.link(relay.document.telehash, member.identity);
  expect(stranger.tap.received).toEqual([]);
});

test('the command needs only the data folder and the port, and a denial ends a session', async () => {
  const bob = new RawClient(relay.zaxUrl);
  expect(await access(relay, dataDir, 'allow', bob.hpk)).toEqual([0, `allowed ${bob.hpk}\n`]);
  await bob.login();
  expect(await access(relay, dataDir, 'deny', bob.hpk)).toEqual([0, `denied ${bob.hpk}\n`]);
  await expect(bob.call('count')).rejects.toThrow('403');
});

test('admin actions are refused without the token, and the command makes no identity of its own', async () => {
  for (const headers of [{}, { Authorization: 'Bearer wrong' }]) {
    expect((await fetch(`${relay.adminUrl}/access`, { headers })).status).toBe(401);
    expect((await fetch(`${relay.adminUrl}/access/allow`, { method: 'POST', headers })).status).toBe(401);
  }
  const empty = temporaryFolder();
  expect(await access(relay, empty, 'list')).toEqual([
    2,
    expect.stringContaining('Cannot find identity.json'),
  ]);
  expect(readdirSync(empty)).toEqual([]);
});

test('a bad edit leaves the list as it was, and a good one ends sessions and links', async () => {
  writeFileSync(allowList, member.hashname.slice(1));
  await eventually(async () => (await relay.metric('access_bad_files')) === 1);
  await relay.child.waitFor(/line 1 must hold/);
  expect(relay.child.output).not.toContain(member.hashname.slice(1));
  await alice.call('count');

  writeFileSync(allowList, '# Nobody\n');
  await eventually(async () => (await relay.metric('telehash_links')) === 0);
  await expect(alice.call('count')).rejects.toThrow('403');
  expect(await relay.metric('access_bad_files')).toBe(0);
});
