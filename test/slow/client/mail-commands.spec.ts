import { randomBytes } from 'node:crypto';
import { readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateSecretKey, openClient, publicKeyOf } from '@waystation/client';
import { onCleanup, temporaryFolder } from '../../support/cleanup';
import { TestRelay, waystation } from '../../support/relay';
import { eventually, freePort } from '../../support/wait';

let relay;
beforeAll(async () => {
  relay = await TestRelay.start({ roles: 'zax-relay' });
});

async function finished(child, input = '') {
  child.process.stdin.end(input);
  return { code: await child.exited, stdout: child.stdout, stderr: child.stderr };
}

function person(url = relay.zaxUrl) {
  const secretKey = generateSecretKey();
  const key = join(temporaryFolder(), 'key.json');
  writeFileSync(key, JSON.stringify({ version: 1, secretKey }));
  const run = (command, args) => waystation([command, '--key', key, '--relay', url, ...args]);
  return {
    key,
    secretKey,
    publicKey: publicKeyOf(secretKey),
    send: (to, ...args) => run('send', ['--to', to.publicKey, ...args]),
    receive: (from, ...args) => run('receive', ['--from', from.publicKey, ...args]),
  };
}

async function clientOf({ secretKey }) {
  const client = await openClient({ relays: [relay.zaxUrl], secretKey });
  onCleanup(() => client.close());
  return client;
}

test('keygen makes a private file, and prints the same key again from one that Windows has saved', async () => {
  const key = join(temporaryFolder(), 'new', 'key.json');
  const { stdout } = await finished(waystation(['keygen', '--key', key]));
  expect(stdout).toMatch(/^[A-Za-z\d+/]{43}=\n$/);
  expect(statSync(key).mode & 0o777).toBe(0o600);

  writeFileSync(key, `\ufeff${readFileSync(key, 'utf8').replaceAll('\n', '\r\n')}`, 'utf16le');
  const again = await finished(waystation(['keygen', '--key', key, '--json']));
  expect(JSON.parse(again.stdout)).toEqual({ publicKey: stdout.trim(), created: false });
});

test('text, standard input and a file arrive once, in order, with keys pasted untidily', async () => {
  const ann = person();
  const bob = person();
  const out = join(temporaryFolder(), 'new');
  const file = join(temporaryFolder(), 'photo.jpg');
  const content = randomBytes(1_200_000);
  writeFileSync(file, content);
  const pasted = { publicKey: ` "${bob.publicKey.replace(/.{10}/g, '$& \r\n')}"` };
  expect(await finished(ann.send(pasted, 'héllo', '🌍'))).toMatchObject({ code: 0, stdout: '' });
  const sent = await finished(ann.send(bob, '-', '--file', file, '--json'), 'two\nlines\n');
  expect(
    sent.stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toEqual([
    { kind: 'text', to: bob.publicKey },
    { kind: 'file', to: bob.publicKey, name: 'photo.jpg', size: content.length },
  ]);

  expect(await finished(bob.receive(ann, '--out', out))).toMatchObject({
    code: 0,
    stdout: `héllo 🌍\ntwo\nlines\nSaved ${join(out, 'photo.jpg')}\n`,
  });
  expect(readFileSync(join(out, 'photo.jpg')).equals(content)).toBe(true);
  expect(await finished(bob.receive(ann, '--out', out))).toMatchObject({ code: 0, stdout: '' });
});

test('send works while receive --follow runs on the same key', async () => {
  const ann = person();
  const bob = person();
  const following = ann.receive(bob, '--follow');
  await following.waitFor(/Waiting for mail/);
  expect((await finished(ann.send(bob, 'ping'))).code).toBe(0);
  await (await clientOf(bob)).send(ann.publicKey, 'pong');
  await following.waitFor(/pong/);
  expect(await following.stop('SIGINT')).toBe(0);
  expect(following.stdout).toBe('pong\n');
});

test('a sender can neither drive the terminal nor choose where a file goes', async () => {
  const ann = person();
  const bob = person();
  const home = temporaryFolder();
  const client = await clientOf(ann);
  const text = '\x1b[2Jred\x9b\r\u202e';
  await client.send(bob.publicKey, text);
  await client.sendFile(bob.publicKey, { name: '../\x1b[2J.txt', data: Uint8Array.of(1) });
  const { stdout } = await finished(bob.receive(ann, '--out', join(home, 'in')));
  expect(stdout).toBe(`\\u001b[2Jred\\u009b\\u000d\\u202e\nSaved ${join(home, 'in', '_[2J.txt')}\n`);
  expect(readdirSync(home)).toEqual(['in']);

  await client.send(bob.publicKey, text);
  const json = await finished(bob.receive(ann, '--json'));
  expect(json.stdout).toMatch(/^[ -~]+\n$/);
  expect(JSON.parse(json.stdout)).toMatchObject({ kind: 'text', from: ann.publicKey, text });
});

test('mail stays on the relay when it is from another key, or cannot be printed', async () => {
  const ann = person();
  const bob = person();
  await (await clientOf(ann)).send(bob.publicKey, 'kept');
  expect(await finished(bob.receive(person()))).toEqual({
    code: 0,
    stdout: '',
    stderr: expect.stringContaining('stays on the relay'),
  });
  const closedPipe = bob.receive(ann);
  closedPipe.process.stdout.destroy();
  expect(await finished(closedPipe)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^waystation: Cannot print.*\n$/),
  });
  expect((await finished(bob.receive(ann))).stdout).toBe('kept\n');
});

test('a relay that is down is named, and the command fails', async () => {
  const url = `http://127.0.0.1:${await freePort()}`;
  const ann = person(url);
  for (const child of [ann.send(ann, 'hi', '--timeout', '1'), ann.receive(ann, '--timeout', '1')]) {
    expect(await finished(child)).toMatchObject({ code: 1, stderr: expect.stringContaining(url) });
  }
});

test('receive --follow waits for a relay that is down', async () => {
  const zaxPort = await freePort();
  const [ann, bob] = [0, 1].map(() => person(`http://127.0.0.1:${zaxPort}`));
  const following = bob.receive(ann, '--follow');
  await following.waitFor(/Offline, and still trying/);
  await TestRelay.start({ roles: 'zax-relay', zaxPort });
  await finished(ann.send(bob, 'back'));
  await following.waitFor(/back/);
  expect(following.stdout).toBe('back\n');
});

test.each([
  [['hi', '--to', 'abcd'], /--to is not a public key.*43 characters/],
  [['hi', '--key', 'no-such-key'], /waystation keygen --key no-such-key/],
  [['hi', '--relay', '127.0.0.1:1'], /--relay must be a URL/],
  [['--file', '.'], /not a regular file/],
  [[], /nothing to send/],
])('send %j is wrong usage, and says why', async (args, why) => {
  const ann = person();
  expect(await finished(ann.send(ann, ...args))).toEqual({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(why),
  });
});

test('Ctrl-C during send deletes the half of the file, so that nothing holds receive up', async () => {
  const [ann, bob] = [person(), person()];
  const path = join(temporaryFolder(), 'large.bin');
  writeFileSync(path, Buffer.alloc(30_000_000));
  const chunks = () => relay.metric('zax_commands_total', { command: 'uploadFileChunk' });
  const before = await chunks();
  const sending = ann.send(bob, '--file', path);
  await eventually(async () => (await chunks()) > before);
  expect([await sending.stop('SIGINT'), sending.stderr]).toEqual([1, expect.stringContaining('Stopped')]);
  expect(await finished(bob.receive(ann, '--timeout', '3'))).toMatchObject({ code: 0, stdout: '' });
});
