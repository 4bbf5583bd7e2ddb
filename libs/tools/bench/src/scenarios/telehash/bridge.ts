import { randomBytes } from 'node:crypto';
import { CLOAK_BYTES, TOKEN_BYTES, type Token, tokenBytes } from '@waystation/telehash';
import type { UdpLane } from './lane.js';

/** On the wire, as for the floor that it is compared with. */
const DATAGRAM_BYTES = 1000;
const HEAD_BYTES = 2;

/** Gives an operation that sends one cloaked packet, and resolves once those very bytes have arrived. */
export function bridgeBetween(from: UdpLane, to: UdpLane, token: Token): () => Promise<void> {
  const content = randomBytes(DATAGRAM_BYTES - CLOAK_BYTES - HEAD_BYTES - TOKEN_BYTES);
  const packet = Buffer.concat([Buffer.alloc(HEAD_BYTES), tokenBytes(token), content]);
  let serial = 0;
  to.listeners.set(token, (arrived) => {
    if (arrived.equals(packet)) to.arrived('bridged packet');
  });
  return () => {
    packet.writeUInt32BE(++serial, packet.length - 4);
    from.send(packet);
    return to.expect('bridged packet');
  };
}
