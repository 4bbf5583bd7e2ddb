// Asks a home gateway to forward a UDP port, by NAT-PMP (RFC 6886) or UPnP (Internet Gateway Device 2).
import { type RemoteInfo, createSocket } from 'node:dgram';
import { type EventEmitter, once } from 'node:events';
import { readFile } from 'node:fs/promises';
import type { Gateway } from '@achingbrain/nat-port-mapper';
import type { Path } from '@waystation/telehash';
import { readPath } from '../finding/link-description.js';

export const LEASE_SECONDS = 3600;

const PMP_PORT = 5351;
/** The opcode and size of NAT-PMP's reply with the outside address, and the size of one with a mapping. */
const PMP_ADDRESS_REPLY = 128;
const PMP_ADDRESS_REPLY_BYTES = 12;
const PMP_MAPPING_REPLY_BYTES = 16;
const RELEASE_TIMEOUT_MS = 2000;
/**
 * Options for every mapping. We renew it ourselves, because the library's NAT-PMP timer takes seconds for
 * milliseconds.
 */
const MAPPING = { protocol: 'udp', description: 'telehash', autoRefresh: false } as const;

export interface PortLease {
  readonly path: Path;
  release(): Promise<void>;
}

interface PmpGateway extends Gateway, EventEmitter {
  onMessage(reply: Buffer, from: RemoteInfo): void;
}

export async function leaseByPmp(
  port: number,
  host: string | undefined,
  signal: AbortSignal,
): Promise<PortLease> {
  const address = host ?? defaultGatewayOf(await readFile('/proc/net/route', 'utf8').catch(() => ''));
  if (!address) throw new Error('No default gateway was found; name one with the `gateway` option.');
  const { externalHost, externalPort } = await withPmp(address, async (gateway) => ({
    ...(await gateway.map(port, '', { ...MAPPING, ttl: LEASE_SECONDS, signal })),
    externalHost: await gateway.externalIp({ signal }),
  }));
  const release = async () => {
    const signal = AbortSignal.timeout(RELEASE_TIMEOUT_MS);
    await withPmp(address, (gateway) =>
      gateway.map(port, '', { ...MAPPING, externalPort: 0, ttl: 0, signal }),
    );
  };
  return { path: pathOf(externalHost, externalPort), release };
}

export async function leaseByUpnp(port: number, signal: AbortSignal): Promise<PortLease> {
  const { upnpNat } = await import('@achingbrain/nat-port-mapper');
  for await (const gateway of upnpNat().findGateways({ signal })) {
    if (gateway.family !== 'IPv4') continue;
    const options = { ...MAPPING, ttl: LEASE_SECONDS * 1000, signal };
    const { externalHost, externalPort, internalHost } = await gateway.map(
      port,
      await addressToward(gateway.host),
      options,
    );
    const path = pathOf(
      externalHost === internalHost ? await gateway.externalIp({ signal }) : externalHost,
      externalPort,
    );
    return { path, release: () => gateway.stop({ signal: AbortSignal.timeout(RELEASE_TIMEOUT_MS) }) };
  }
  throw new Error('No UPnP gateway answered.');
}

/** Reads Linux's routing table, in which addresses are hex in little-endian order. */
export function defaultGatewayOf(table: string): string | undefined {
  const hex = /^\S+\t0{8}\t(?!0{8})([0-9A-F]{8})\t/m.exec(table)?.[1];
  return hex && Buffer.from(hex, 'hex').reverse().join('.');
}

async function withPmp<T>(address: string, ask: (gateway: Gateway) => Promise<T>): Promise<T> {
  const { pmpNat } = await import('@achingbrain/nat-port-mapper');
  const gateway = pmpNat(address) as PmpGateway;
  // The library believes any sender, and a short datagram makes it throw where nothing can catch.
  const onMessage = gateway.onMessage.bind(gateway);
  gateway.onMessage = (reply, from) => {
    if (from.address === address && from.port === PMP_PORT && isWholeReply(reply)) onMessage(reply, from);
  };
  try {
    return await new Promise<T>((resolve, reject) => {
      gateway.on('error', reject);
      ask(gateway).then(resolve, reject);
    });
  } finally {
    // After a socket error, the socket is closed already.
    await gateway.stop().catch(() => undefined);
  }
}

function isWholeReply(reply: Buffer): boolean {
  const isAddressReply = reply[1] === PMP_ADDRESS_REPLY;
  return reply.length >= (isAddressReply ? PMP_ADDRESS_REPLY_BYTES : PMP_MAPPING_REPLY_BYTES);
}

/** Our address on the route to `host`. Connecting a UDP socket picks a route and sends nothing. */
async function addressToward(host: string): Promise<string> {
  const socket = createSocket('udp4');
  try {
    socket.connect(PMP_PORT, host);
    await once(socket, 'connect');
    return socket.address().address;
  } finally {
    socket.close();
  }
}

function pathOf(ip: string, port: number): Path {
  const path = readPath({ type: 'udp4', ip, port });
  if (!path || ip === '0.0.0.0') throw new Error('The gateway has no usable outside address.');
  return path;
}
