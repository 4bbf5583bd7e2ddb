// Measures the CPU that a relay and its Redis spend on one Zax upload of 1 KiB.
// Usage: node tools/bench-upload.mjs. It needs a build, and redis-server on PATH.
import { spawn } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { Redis } from 'ioredis';
import nacl from 'tweetnacl';
import { ROOT } from './workspace.mjs';

const [IN_FLIGHT, WARM_UP, MEASURED, PER_MAILBOX, REDIS_PORT] = [32, 10_000, 30_000, 100, 6399];

const folder = mkdtempSync(join(tmpdir(), 'waystation-bench-'));
const redisServer = spawn('redis-server', ['--bind', '127.0.0.1', '--port', `${REDIS_PORT}`, '--save', ''], {
  cwd: folder,
});
const flags = `--roles zax-relay --rate-limits off --zax-difficulty 0 --zax-port 0 --admin-port 0 --redis redis://127.0.0.1:${REDIS_PORT}`;
await printed(redisServer, /Ready to accept/);
const relay = spawn(process.execPath, [
  join(ROOT, 'dist/waystation.js'),
  'up',
  '--data-dir',
  folder,
  ...flags.split(' '),
]);
process.on('exit', () => {
  relay.kill('SIGKILL');
  redisServer.kill();
  rmSync(folder, { recursive: true });
});
const [, zaxUrl, adminUrl] = await printed(relay, /zax +(http\S+)\n +admin +(http\S+)\n/);
const [redis, agent] = [new Redis(REDIS_PORT, '127.0.0.1'), new Agent({ keepAlive: true })];

const upload = await logIn();
await send(Array.from({ length: WARM_UP }, upload));
const bodies = Array.from({ length: MEASURED }, upload);
const before = await cpuSeconds();
await send(bodies);
const after = await cpuSeconds();
const micros = (/** @type {'relay' | 'redis'} */ part) =>
  Math.round(((after[part] - before[part]) / MEASURED) * 1e6);
console.log(`CPU per upload: relay ${micros('relay')} µs, Redis ${micros('redis')} µs`);
process.exit();

/** @param {import('node:child_process').ChildProcessWithoutNullStreams} child @param {RegExp} pattern */
async function printed(child, pattern) {
  let output = '';
  for await (const data of child.stdout.iterator({ destroyOnReturn: false })) {
    const match = pattern.exec((output += data));
    if (match) return match;
  }
  throw new Error(`${child.spawnfile} did not start:\n${output}`);
}

/** @param {string} path @param {Uint8Array[]} lines @returns {Promise<string>} */
function post(path, ...lines) {
  return new Promise((resolve, reject) => {
    request(zaxUrl + path, { method: 'POST', agent }, (response) =>
      response.statusCode === 200
        ? resolve(text(response))
        : reject(new Error(`${path}: ${response.statusCode}`)),
    ).end(lines.map(base64).join('\r\n'));
  });
}

/** @param {Uint8Array[][]} uploads */
async function send(uploads) {
  const worker = async () => {
    for (let lines; (lines = uploads.pop());) await post('/command', ...lines);
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, worker));
}

/** Gives a function that makes the lines of the next upload. */
async function logIn() {
  const [identity, session, clientToken] = [nacl.box.keyPair(), nacl.box.keyPair(), randomBytes(32)];
  const relayToken = Buffer.from((await post('/start_session', clientToken)).slice(0, 44), 'base64');
  const relayKey = Buffer.from(
    await post('/verify_session', h2(clientToken), h2(clientToken, relayToken)),
    'base64',
  );
  const key = nacl.box.before(relayKey, session.secretKey);
  const sealed = (/** @type {object} */ json, nonce = newNonce()) => [
    nonce,
    nacl.secretbox(Buffer.from(JSON.stringify(json)), nonce, key),
  ];
  const inner = newNonce();
  const signature = nacl.box(
    h2(session.publicKey, relayToken, clientToken),
    inner,
    relayKey,
    identity.secretKey,
  );
  const proof = { pub_key: base64(identity.publicKey), nonce: base64(inner), ctext: base64(signature) };
  await post('/prove', h2(clientToken), session.publicKey, ...sealed(proof));

  let [made, to] = [0, ''];
  return () => {
    if (made++ % PER_MAILBOX === 0) to = base64(randomBytes(32));
    const payload = { ctext: base64(randomBytes(1024)), nonce: base64(newNonce()) };
    return [h2(identity.publicKey), ...sealed({ cmd: 'upload', to, payload })];
  };
}

async function cpuSeconds() {
  const [metrics, info] = [await (await fetch(`${adminUrl}/metrics`)).text(), await redis.info('cpu')];
  const value = (/** @type {string} */ source, /** @type {string} */ name) =>
    Number(new RegExp(`^${name}[ :](.*)`, 'm').exec(source)?.[1]);
  return {
    relay: value(metrics, 'waystation_process_cpu_seconds_total'),
    redis: value(info, 'used_cpu_sys') + value(info, 'used_cpu_user'),
  };
}

/** @param {Uint8Array[]} parts */
function h2(...parts) {
  const inner = createHash('sha256')
    .update(Buffer.concat([Buffer.alloc(64), ...parts]))
    .digest();
  return createHash('sha256').update(inner).digest();
}

function newNonce() {
  const nonce = randomBytes(24);
  nonce.writeBigUInt64BE(BigInt(Math.floor(Date.now() / 1000)));
  return nonce;
}

/** @param {Uint8Array} bytes */
function base64(bytes) {
  return Buffer.from(bytes).toString('base64');
}
