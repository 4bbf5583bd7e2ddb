// Multiserver addresses: `net:HOST:PORT~shs:KEY` and `ws://HOST:PORT~shs:KEY`, with `;` between alternatives.
import { feedKey } from '../feeds/ids.js';

export interface SsbAddress {
  readonly transport: 'net' | 'ws' | 'wss';
  readonly host: string;
  readonly port: number;
  readonly publicKey: Buffer;
}

const NET = /^(net):\[?([\w.:%-]+)\]?:(\d{1,5})~shs:([^:~]+)$/;
const WEB =
  /^(wss?):\/\/(?:\[(?=.*\])|(?!\[))((?<=\[)[\da-f:.]+|[\w.-]+)\]?(?::(\d{1,5}))?\/?~shs:([^:~]+)$/i;
const MAX_PORT = 65535;
const DEFAULT_PORTS = { net: 8008, ws: 80, wss: 443 };

/** The alternatives that this library can dial, in order. The others are left out. */
export function parseAddresses(text: string): SsbAddress[] {
  return text.split(';').flatMap((alternative) => {
    const [, scheme, host, portText, key = ''] = NET.exec(alternative) ?? WEB.exec(alternative) ?? [];
    const publicKey = feedKey(`@${key}.ed25519`);
    if (!scheme || !host || !publicKey) return [];
    const transport = scheme.toLowerCase() as SsbAddress['transport'];
    const port = Number(portText ?? DEFAULT_PORTS[transport]);
    return port >= 1 && port <= MAX_PORT ? [{ transport, host, port, publicKey }] : [];
  });
}

export function formatAddress(address: SsbAddress): string {
  return `${formatLocation(address)}~shs:${address.publicKey.toString('base64')}`;
}

/** An address without its key. For WebSocket it is the URL. */
export function formatLocation({ transport, host, port }: Omit<SsbAddress, 'publicKey'>): string {
  if (transport === 'net') return `net:${host}:${port}`;
  return `${transport}://${host.includes(':') ? `[${host}]` : host}:${port}`;
}
