// An endpoint's announcement on its LAN. The protocol gives no format, so this is the stock peer's: a plain packet
// whose head is {"json":{"type":"hn","hn":KEYS}}. We add `port`; without it, the sender's port is meant.
import {
  type Keys,
  MAX_PACKET_BYTES,
  decodePacket,
  encodeKeys,
  encodePacket,
  isJson,
} from '@waystation/telehash';
import { type LinkDescription, readLinkJson } from './link-description.js';

export function encodeAnnouncement(keys: Keys, port?: number): Buffer {
  return encodePacket({ json: { type: 'hn', hn: encodeKeys(keys), port } });
}

export function readAnnouncement(
  packet: Buffer,
  from: { address: string; port: number },
): LinkDescription | undefined {
  const json = packet.length > MAX_PACKET_BYTES ? undefined : decodePacket(packet)?.json.json;
  if (!isJson(json) || json.type !== 'hn') return undefined;
  try {
    return readLinkJson({
      keys: json.hn,
      paths: [{ type: 'udp4', ip: from.address, port: json.port ?? from.port }],
    });
  } catch {
    return undefined;
  }
}
