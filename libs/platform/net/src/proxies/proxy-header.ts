// The header of HAProxy's PROXY protocol, versions 1 and 2.
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

/** `PROXY TCP4 source destination sourcePort destinationPort\r\n` */
const V1 = { signature: Buffer.from('PROXY '), maxBytes: 107 };
/** signature(12) version|command(1) family|transport(1) length(2) source destination ports(4) extensions */
const V2 = { signature: Buffer.from('\r\n\r\n\0\r\nQUIT\n'), fixedBytes: 16, maxBytes: 4096 };
const V2_COMMAND = { local: 0x20, proxy: 0x21 };
/** By family and transport: TCP over IPv4, and over IPv6. */
const V2_ADDRESS_BYTES = new Map([
  [0x11, 4],
  [0x21, 16],
]);

export interface ProxyHeader {
  readonly length: number;
  /** Absent when the proxy speaks for itself, as in a health check. */
  readonly source?: { readonly remoteAddress: string; readonly remotePort: number };
}

type ParseOutcome = ProxyHeader | 'incomplete' | 'malformed';

/** `bytes` are all that the connection has sent so far. */
export function parseProxyHeader(bytes: Buffer): ParseOutcome {
  if (mayStartWith(bytes, V1.signature)) return parseV1(bytes);
  return mayStartWith(bytes, V2.signature) ? parseV2(bytes) : 'malformed';
}

function mayStartWith(bytes: Buffer, signature: Buffer): boolean {
  return bytes.subarray(0, signature.length).equals(signature.subarray(0, bytes.length));
}

function parseV1(bytes: Buffer): ParseOutcome {
  const end = bytes.subarray(0, V1.maxBytes).indexOf('\r\n');
  if (end < 0) return bytes.length < V1.maxBytes ? 'incomplete' : 'malformed';
  const line = bytes.toString('latin1', 0, end);
  const length = end + 2;
  if (/^PROXY UNKNOWN( |$)/.test(line)) return { length };
  const [, family, ip = '', port] = /^PROXY TCP([46]) ([\w:.]+) [\w:.]+ (\d{1,5}) \d{1,5}$/.exec(line) ?? [];
  if (isIP(ip) !== Number(family) || !ipaddr.isValid(ip) || Number(port) > 0xffff) return 'malformed';
  return { length, source: { remoteAddress: ipaddr.process(ip).toString(), remotePort: Number(port) } };
}

function parseV2(bytes: Buffer): ParseOutcome {
  if (bytes.length < V2.fixedBytes) return 'incomplete';
  const command = bytes.readUInt8(12);
  const length = V2.fixedBytes + bytes.readUInt16BE(14);
  if ((command !== V2_COMMAND.local && command !== V2_COMMAND.proxy) || length > V2.maxBytes) {
    return 'malformed';
  }
  if (bytes.length < length) return 'incomplete';
  const size = V2_ADDRESS_BYTES.get(bytes.readUInt8(13));
  if (command === V2_COMMAND.local || !size) return { length };
  const addresses = bytes.subarray(V2.fixedBytes, length);
  if (addresses.length < 2 * size + 4) return 'malformed';
  const ip = ipaddr.fromByteArray([...addresses.subarray(0, size)]).toString();
  const remoteAddress = ipaddr.process(ip).toString();
  return { length, source: { remoteAddress, remotePort: addresses.readUInt16BE(2 * size) } };
}
