import { SocketAddress, isIP } from 'node:net';
import { isJson, isWhole } from '@waystation/telehash';

export interface SockAddress {
  readonly ip: string;
  readonly port: number;
}

/**
 * Reads an IP address, never a name, and gives it in one spelling, so that what the app allows is what is
 * dialled.
 */
export function addressOf(value: unknown): SockAddress | undefined {
  if (!isJson(value)) return undefined;
  const { ip, port } = value;
  if (typeof ip !== 'string' || !isIP(ip) || ip.includes('%') || !isWhole(port, 1, 65_535)) return undefined;
  const { address } = new SocketAddress({ address: ip, family: isIP(ip) === 4 ? 'ipv4' : 'ipv6' });
  return { ip: address.replace(/^::ffff:(?=\d+\.)/, ''), port };
}
