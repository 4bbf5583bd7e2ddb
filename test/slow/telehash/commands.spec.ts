import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { openSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createConnection, createServer } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { onCleanup, temporaryFolder } from '../../support/cleanup';
import { Child } from '../../support/process';
import { BIN, TestRelay, waystation } from '../../support/relay';
import { eventually, eventuallyPasses } from '../../support/wait';
import { stockChatter } from '../../telehash/stock-chatter';

const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');

let relay, alice, bob, carol;
beforeAll(async () => {
  relay = await TestRelay.start({ rateLimits: 'off' });
  [alice, bob, carol] = await Promise.all([machine(), machine(), machine()]);
});

async function machine() {
  const home = temporaryFolder();
  const options = { env: { ...process.env, HOME: home, XDG_CONFIG_HOME: '' } };
  const asked = waystation(['hashname'], options);
  expect(await asked.exited).toBe(0);
  const run = (...args) => waystation([...args, '--relay', relay.zaxUrl], options);
  const hashname = asked.stdout.trim();
  async function listen(...args) {
    const child = run('listen', ...args);
    await eventuallyPasses(() => expect(child.stderr).toContain(hashname));
    return child;
  }
  return { home, options, hashname, run, listen };
}

describe('listen and connect', () => {
  it('keep an identity that only its owner can read', async () => {
    const asked = waystation(['hashname', '--json'], alice.options);
    await asked.exited;
    expect(JSON.parse(asked.stdout)).toEqual({
      hashname: alice.hashname,
      keys: { '3a': expect.any(String) },
    });
    expect(statSync(join(alice.home, '.config/waystation/key.json')).mode & 0o777).toBe(0o600);
  });

  it('pipe bytes both ways, and one way goes on after the other has ended', async () => {
    const request = randomBytes(2_000_000);
    const reply = randomBytes(500_000);
    const listener = await alice.listen('--allow', ` "${bob.hashname.toUpperCase()}"`);
    const dialler = bob.run('connect', alice.hashname);
    const [heard, answered] = [listener, dialler].map(async ({ process: { stdout } }) => {
      const chunks = [];
      await once(
        stdout.on('data', (chunk) => chunks.push(chunk)),
        'end',
      );
      return digest(Buffer.concat(chunks));
    });
    dialler.process.stdin.end(request);
    expect(await heard).toBe(digest(request));
    listener.process.stdin.end(reply);
    expect([await answered, await listener.exited, await dialler.exited]).toEqual([digest(reply), 0, 0]);
  });

  it('end a shell pipe when the peer ends, and read and write files', async () => {
    const script = '"$@" | (cat > got; echo ended)';
    const command = [process.execPath, BIN, 'listen', '--relay', relay.zaxUrl, '--allow', bob.hashname];
    const listener = new Child('sh', ['-c', script, 'sh', ...command], { ...alice.options, cwd: alice.home });
    onCleanup(() => listener.process.stdin.end());
    await listener.waitFor(/This is/);
    const sent = join(bob.home, 'sent');
    const answer = join(bob.home, 'answer');
    writeFileSync(sent, 'question');
    const stdio = [openSync(sent, 'r'), openSync(answer, 'w'), 'pipe'];
    const dialler = waystation(['connect', alice.hashname, '--relay', relay.zaxUrl], {
      ...bob.options,
      stdio,
    });
    await listener.waitFor(/^ended/);
    listener.process.stdin.end('answer');
    expect([await dialler.exited, await listener.exited]).toEqual([0, 0]);
    expect([join(alice.home, 'got'), answer].map((path) => readFileSync(path, 'utf8'))).toEqual([
      'question',
      'answer',
    ]);
  });

  it('refuse whoever is not allowed, and exit 1 when the other end stops early', async () => {
    const listener = await alice.listen('--allow', bob.hashname);
    const stranger = carol.run('connect', alice.hashname, '--timeout', '5s');
    expect(await stranger.exited).toBe(1);
    await listener.waitFor(new RegExp(`Refused ${carol.hashname}`));

    const dialler = bob.run('connect', alice.hashname);
    dialler.process.stdin.write('part');
    await eventually(() => listener.stdout === 'part');
    expect([await dialler.stop('SIGINT'), await listener.exited]).toEqual([130, 1]);
    expect(listener.stderr).toContain('cut short');
  });

  it.each([
    [['connect', 'nobody']],
    [['listen']],
    [['listen', '--allow', 'a'.repeat(52), '--forward', '70000']],
    [['chat']],
  ])('exit 2 for %j', async (args) => {
    expect(await alice.run(...args).exited).toBe(2);
  });

  it('connect to a stock endpoint', async () => {
    const stock = await stockChatter({ router: relay.document.telehash, peer: bob.hashname });
    const dialler = bob.run('connect', stock.link.hashname);
    dialler.process.stdin.end('echo this');
    expect([await dialler.exited, dialler.stdout]).toEqual([0, 'echo this']);
  });

  it('listen for a stock endpoint that opens its stream the moment that its link is up', async () => {
    const stock = await stockChatter({ router: relay.document.telehash, peer: alice.hashname });
    const listener = await alice.listen('--allow', stock.link.hashname);
    stock.order('stream', { to: alice.hashname, text: 'from stock' });
    await eventuallyPasses(() => expect(listener.stdout).toBe('from stock'));
    listener.process.stdin.end('to stock');
    await stock.hears({ type: 'data', text: 'to stock' });
    expect(await listener.exited).toBe(0);
  });

  it('forward a TCP port with half-close, and reset a connection that the far port refuses', async () => {
    const server = createServer({ allowHalfOpen: true }, (socket) => {
      const hash = createHash('sha256');
      socket.on('data', (data) => hash.update(data)).on('end', () => socket.end(hash.digest('hex')));
    });
    onCleanup(() => server.close());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    await alice.listen('--allow', bob.hashname, '--forward', String(server.address().port));
    const [, port] = await bob
      .run('connect', alice.hashname, '--port', '0')
      .waitFor(/Forwarding \S+:(\d+)\n/);
    const ask = (data) => buffer(createConnection(Number(port), '127.0.0.1').end(data)).then(String);

    const requests = [randomBytes(500_000), randomBytes(10), Buffer.alloc(0)];
    expect(await Promise.all(requests.map(ask))).toEqual(requests.map(digest));
    await new Promise((resolve) => server.close(resolve));
    await expect(ask('anyone?')).rejects.toThrow('ECONNRESET');
  });
});

describe('chat', () => {
  it('carries lines among three, and spells out what would drive a terminal', async () => {
    const leader = alice.run('chat', '--name', 'Alice', '--allow', bob.hashname, '--allow', carol.hashname);
    const [, address] = await leader.waitFor(/the address (\S+)\n/);
    const second = bob.run('chat', address, '--name', 'Bob\n\x1b[2J');
    const third = carol.run('chat', address, '--json');
    const text = 'hi \x1b]0;owned\x07';
    second.process.stdin.write(`${text}\n`);
    await third.waitFor(/owned.*\n/);
    await leader.waitFor(/owned/);
    expect(JSON.parse(third.stdout)).toMatchObject({ from: bob.hashname, text });
    expect(leader.stdout).toMatch(new RegExp(`^${bob.hashname.slice(0, 8)} Bob[ -~]+: hi [ -~]+\n$`));
    expect(leader.output + third.output).toMatch(/^[ -~\n]*$/);

    leader.process.stdin.end('bye\n');
    expect(await leader.exited).toBe(0);
    await second.waitFor(/Alice: bye/);
    await second.waitFor(/Alice has left/);
  });
});
