// Discovery on the local network, by broadcast and multicast.
import { type RemoteInfo, type Socket, createSocket } from 'node:dgram';
import { once } from 'node:events';
import { type NetworkInterfaceInfo, networkInterfaces } from 'node:os';
import { encodeKeys } from '@waystation/telehash';
import { encodeAnnouncement, readAnnouncement } from '../finding/announcement.js';
import type { MeshPlugin, PluginHost } from '../mesh/mesh.js';

const PORT = 42420;
const GROUP = '239.42.42.42';
const ANNOUNCE_MS = 10_000;
/** Endpoints reported between two announcements. It bounds what a noisy network can make the app do. */
const MAX_REPORTS_PER_ROUND = 256;

/**
 * Makes the mesh emit `discovered` for endpoints that announce themselves. It is silent unless told to
 * announce.
 */
export class LanDiscovery implements MeshPlugin {
  readonly #reported = new Set<string>();
  #announcing: boolean;
  #host: PluginHost | undefined;
  #socket: Socket | undefined;
  #subnets: NetworkInterfaceInfo[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor({ announce = false }: { readonly announce?: boolean } = {}) {
    this.#announcing = announce;
  }

  async start(host: PluginHost): Promise<void> {
    this.#host = host;
    const socket = createSocket({ type: 'udp4', reuseAddr: true }, (packet, from) =>
      this.#receive(packet, from),
    );
    this.#socket = socket;
    // Later errors are a lost datagram.
    await once(socket.on('error', () => undefined).bind(PORT), 'listening');
    socket.setBroadcast(true);
    this.#timer = setInterval(() => void this.#runRound(), ANNOUNCE_MS);
    await this.#runRound();
  }

  /** Starts or stops telling the network our keys, at once and then every 10 s. */
  announce(on = true): void {
    this.#announcing = on;
    if (on) void this.#runRound();
  }

  close(): void {
    clearInterval(this.#timer);
    this.#socket?.close();
    this.#socket = undefined;
  }

  /** Joins the group and announces on each network. Networks come and go, so each round lists them again. */
  async #runRound(): Promise<void> {
    const socket = this.#socket;
    const mesh = this.#host?.mesh;
    if (!socket || !mesh) return;
    this.#reported.clear();
    this.#subnets = Object.values(networkInterfaces())
      .flatMap((each) => each ?? [])
      .filter(({ family, internal }) => family === 'IPv4' && !internal);
    for (const subnet of this.#subnets) {
      try {
        socket.addMembership(GROUP, subnet.address);
      } catch {
        // It has joined already, or the network has no multicast.
      }
    }
    for (const subnet of this.#announcing ? this.#subnets : []) {
      const port = mesh.paths.findLast(({ type, ip }) => type === 'udp4' && ip === subnet.address)?.port;
      if (typeof port !== 'number') continue;
      await sendOn(subnet, socket, encodeAnnouncement(mesh.identity.keys, port)).catch(() => undefined);
    }
  }

  #receive(packet: Buffer, from: RemoteInfo): void {
    if (this.#reported.size >= MAX_REPORTS_PER_ROUND) return;
    // The port is open to every network, but only neighbours count.
    const isLocal = this.#subnets.some(
      ({ address, netmask }) => broadcastOf(address, netmask) === broadcastOf(from.address, netmask),
    );
    const peer = isLocal && readAnnouncement(packet, from);
    if (!peer) return;
    const report = JSON.stringify([peer.hashname, peer.paths]);
    if (this.#reported.has(report)) return;
    this.#reported.add(report);
    this.#host?.discovered({ keys: encodeKeys(peer.keys), paths: peer.paths });
  }
}

async function sendOn(
  { address, netmask }: NetworkInterfaceInfo,
  socket: Socket,
  packet: Buffer,
): Promise<void> {
  const sendTo = (ip: string) => new Promise((sent) => socket.send(packet, PORT, ip, sent));
  await sendTo(broadcastOf(address, netmask));
  socket.setMulticastInterface(address);
  await sendTo(GROUP);
}

function broadcastOf(ip: string, netmask: string): string {
  const mask = netmask.split('.').map(Number);
  return ip
    .split('.')
    .map((byte, i) => Number(byte) | (255 - (mask[i] ?? 0)))
    .join('.');
}
