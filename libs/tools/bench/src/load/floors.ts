// The least that Node.js spends on a request or a packet. Costs are given as multiples, which carry across machines.
import { type Socket, createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { ExpectedArrivals } from '../scenarios/expected-arrivals.js';
import { HttpConnection } from '../scenarios/http-connection.js';
import { type LoadSetup, type Workload, cyclicItem } from '../scenarios/scenario.js';

const LOOPBACK = '127.0.0.1';
const REQUEST = 'A'.repeat(1700);
const REPLY = 'A'.repeat(44);
const PACKET_BYTES = 1000;
const PACKET_TIMEOUT_MS = 1000;
const MESSAGE_BYTES = 500;
export const MESSAGES_PER_BATCH = 500;

interface Floor {
  /** Operations before it is measured, if not the usual number. */
  readonly warmUp?: number;
  /** Gives its URL. */
  serve(): Promise<string>;
  prepare(setup: LoadSetup): Promise<Workload>;
}

async function boundSocket(): Promise<Socket> {
  const socket = createSocket('udp4').bind(0, LOOPBACK);
  await once(socket, 'listening');
  return socket;
}

async function serveHttp(answer: () => string): Promise<string> {
  const server = createServer((request, response) =>
    request.resume().on('end', () => response.end(answer())),
  );
  await once(server.listen(0, LOOPBACK), 'listening');
  return `http://${LOOPBACK}:${(server.address() as AddressInfo).port}`;
}

const H: Floor = {
  serve: () => serveHttp(() => REPLY),
  prepare({ urls, inFlight }) {
    const lanes = Array.from({ length: inFlight }, () => new HttpConnection(cyclicItem(urls, 0)));
    return Promise.resolve({ operate: (lane) => cyclicItem(lanes, lane).post('/command', REQUEST) });
  },
};

/** A packet holds the port to forward it to, and then its number. */
const U: Floor = {
  async serve() {
    const socket = await boundSocket();
    socket.on('message', (packet) => {
      if (packet.length === PACKET_BYTES) socket.send(packet, packet.readUInt16BE(), LOOPBACK);
    });
    return `udp://${LOOPBACK}:${socket.address().port}`;
  },
  async prepare({ urls, inFlight }) {
    const [sender, receiver] = await Promise.all([boundSocket(), boundSocket()]);
    const port = Number(new URL(cyclicItem(urls, 0)).port);
    const packets = Array.from({ length: inFlight }, () => Buffer.alloc(PACKET_BYTES));
    for (const packet of packets) packet.writeUInt16BE(receiver.address().port);
    const expected = new ExpectedArrivals<number>(PACKET_TIMEOUT_MS);
    receiver.on('message', (packet) => {
      if (packet.length === PACKET_BYTES) expected.arrived(packet.readDoubleBE(2));
    });
    let sent = 0;
    return {
      operate(lane) {
        const packet = cyclicItem(packets, lane);
        packet.writeDoubleBE(++sent, 2);
        sender.send(packet, port, LOOPBACK);
        return expected.wait(sent);
      },
    };
  },
};

/** One operation is a batch, beside which the request that asks for it costs next to nothing. */
const S: Floor = {
  ...H,
  warmUp: 10,
  async serve() {
    const { default: sodium } = await import('sodium-native');
    const { publicKey, secretKey } = (await import('@waystation/scuttlebutt')).createIdentity();
    const message = Buffer.alloc(MESSAGE_BYTES, 1);
    const signature = Buffer.alloc(64);
    const hash = Buffer.alloc(32);
    sodium.crypto_sign_detached(signature, message, secretKey);
    return serveHttp(() => {
      for (let i = 0; i < MESSAGES_PER_BATCH; i++) {
        if (!sodium.crypto_sign_verify_detached(signature, message, publicKey)) {
          throw new Error('bad signature');
        }
        sodium.crypto_hash_sha256(hash, message);
      }
      return REPLY;
    });
  },
};

export const FLOORS = { H, U, S };
export type FloorName = keyof typeof FLOORS;
