'use strict';
// Stock endpoints that can reach one router and nothing else.

const assert = require('node:assert');
const { startMesh } = require('./stock.cjs');

const TRANSPORTS = {
  udp4: 'telehash-udp4',
  tcp4: 'telehash-tcp4',
  http: 'telehash-http/client',
};

const STEP_LIMIT_MS = 6_000;
const CONNECT_LIMIT_MS = 2_500;
const STREAM_LIMIT_MS = 12_000;
const RETRY_MS = 1_000;
// The stock sender ignores the receiver's window and never repairs a lost packet, so each write
// must fit the window (50 packets) and the socket buffers on the way.
const WRITE_BYTES = 40_000;

function within(ms, what, promise) {
  let timer;
  const timeout = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error(`no ${what} within ${ms} ms`)), ms);
  });
  return Promise.race([promise, timeout]).finally(() => clearTimeout(timer));
}

function linkUp(link, what) {
  const up = new Promise((resolve) => link.status((down) => down || resolve(link)));
  return within(STEP_LIMIT_MS, what, up);
}

const addressOf = (path) => `${path.type} ${path.url ?? `${path.ip}:${path.port}`}`;
const pathOf = (router, type) => router.paths.find((path) => path.type === type);
const bindAddressFor = ({ ip = '127.0.0.1' }) => (ip.startsWith('127.') ? '127.0.0.1' : '0.0.0.0');

/** A stock mesh with one transport, which can exchange packets with the router and nobody else. */
class Endpoint {
  static open = new Set();
  /** The public half of each identity that has connected. */
  static identities = [];

  static async connect(router, type, id, prepare) {
    Endpoint.identities.push({ hashname: id.hashname, keys: id.keys });
    const path = pathOf(router, type);
    const transport = require(TRANSPORTS[type]);
    const mesh = await startMesh(id, [transport], { ip: bindAddressFor(path) });
    const endpoint = new Endpoint(
      mesh,
      mesh.extended.find((ext) => ext.name === transport.name),
    );
    endpoint.confineTo(router.paths);
    prepare?.(mesh);
    endpoint.router = mesh.link({ keys: { ...router.keys }, paths: [{ ...path }], router: true });
    await linkUp(endpoint.router, 'handshake from the router');
    endpoint.router.pipes[0].sock?.setNoDelay(); // Otherwise each stream write waits out a delayed ACK.
    return endpoint;
  }

  constructor(mesh, transport) {
    this.mesh = mesh;
    this.transport = transport;
    Endpoint.open.add(this);
  }

  /** Every packet, in or out, needs a pipe from the transport, so refusing pipes cuts both ways. */
  confineTo(paths) {
    const allowed = new Set(paths.map(addressOf));
    const { pipe } = this.transport;
    this.transport.pipe = (link, path, done) => allowed.has(addressOf(path)) && pipe(link, path, done);
    this.transport.paths = () => [];
  }

  /** Gives the JSON of the router's first answer on a path channel, which is unreliable: it retries. */
  async askPath() {
    let retry;
    const answer = new Promise((resolve, reject) => {
      const ask = () => {
        const open = { json: { type: 'path', paths: [] } };
        const channel = this.router.x.channel(open);
        channel.receiving = (err, packet, next) => {
          if (err) reject(new Error(`path channel error: ${err}`));
          else resolve(packet.json);
          next();
        };
        channel.send(open);
      };
      retry = setInterval(ask, RETRY_MS);
      ask();
    });
    return within(STEP_LIMIT_MS, 'answer on the path channel', answer).finally(() => clearInterval(retry));
  }

  /** Links to another endpoint by its hashname alone, which takes peer and connect. */
  async linkTo(other) {
    const accepted = new Promise((resolve) => {
      other.mesh.accept = (from) => {
        if (from.hashname === this.mesh.hashname) resolve(other.mesh.link(from));
      };
    });
    const link = this.mesh.link(other.mesh.hashname);
    const back = await within(CONNECT_LIMIT_MS, 'connect at the far endpoint', accepted);
    await Promise.all([linkUp(link, 'relayed handshake'), linkUp(back, 'relayed handshake')]);
    return link;
  }

  /** Vanishes without a goodbye, like a process that is killed. */
  close() {
    if (!Endpoint.open.delete(this)) return;
    this.mesh.receive = () => {};
    for (const pipe of Object.values(this.transport.pipes)) {
      pipe.keepalive();
      pipe.onSend = () => {};
      pipe.sock?.destroy();
    }
    this.transport.server?.close();
  }
}

async function sendStream(link, receiver, data) {
  const received = new Promise((resolve, reject) => {
    receiver.mesh.stream((_link, _options, accept) => {
      const chunks = [];
      accept()
        .on('data', (chunk) => chunks.push(chunk))
        .on('end', () => resolve(Buffer.concat(chunks)))
        .on('error', reject);
    });
    const stream = link.stream().on('error', (err) => reject(new Error(`stream error: ${err}`)));
    for (let at = 0; at < data.length; at += WRITE_BYTES) stream.write(data.subarray(at, at + WRITE_BYTES));
    stream.end();
  });
  const copy = await within(STREAM_LIMIT_MS, 'end of stream', received);
  assert(copy.equals(data), `sent ${data.length} bytes and received ${copy.length} that differ`);
}

module.exports = {
  Endpoint,
  TRANSPORTS,
  WRITE_BYTES,
  STEP_LIMIT_MS,
  addressOf,
  bindAddressFor,
  pathOf,
  sendStream,
  within,
};
