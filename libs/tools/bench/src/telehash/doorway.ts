import { readFile } from 'node:fs/promises';
import { WELL_KNOWN_PATH } from '@waystation/net/well-known';
import { type Keys, type SocketPath, decodeKeys } from '@waystation/telehash';
import { Device } from './device.js';
import { Lane } from './lane.js';

const FETCH_LIMIT_MS = 10_000;
/** A gateway that has just started may not know of a router yet. */
const LINK_TRIES = 3;

interface LinkJson {
  readonly keys?: Record<string, string>;
  readonly paths?: readonly SocketPath[];
}

/** One UDP address of a router, with its keys. */
export class Doorway {
  private constructor(
    readonly keys: Keys,
    private readonly path: SocketPath,
  ) {}

  /** `url` is a port that serves the well-known document, or a file of link JSON. */
  static async at(url: string): Promise<Doorway> {
    const link = await linkJsonAt(url);
    const path = link?.paths?.find(({ type }) => type === 'udp4' || type === 'udp6');
    if (!link?.keys || !path) throw new Error('it lists no telehash keys with a UDP path');
    return new Doorway(decodeKeys(link.keys), path);
  }

  openLane(): Promise<Lane> {
    return Lane.open(this.path);
  }

  /** For setting up. A measured link gets one try. */
  async linkedDevice(shared?: Lane): Promise<Device> {
    const lane = shared ?? (await this.openLane());
    for (let tries = 1; ; tries++) {
      const device = new Device(lane, this.keys);
      try {
        await device.link();
        return device;
      } catch (error) {
        if (tries === LINK_TRIES) throw error;
      }
    }
  }
}

async function linkJsonAt(url: string): Promise<LinkJson | undefined> {
  if (url.startsWith('file:')) return JSON.parse(await readFile(new URL(url), 'utf8')) as LinkJson;
  const response = await fetch(new URL(WELL_KNOWN_PATH, url), {
    signal: AbortSignal.timeout(FETCH_LIMIT_MS),
  });
  return ((await response.json()) as { telehash?: LinkJson }).telehash;
}
