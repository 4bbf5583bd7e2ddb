import { type ValueOf, flag, oneOf, replica, struct, text, uint } from '@waystation/engine/codec';
import { CLOAK_BYTES } from '@waystation/telehash';

export const address = struct({
  gateway: replica,
  transport: oneOf('udp', 'tcp', 'tls', 'ws', 'http'),
  /** Which of the gateway's UDP sockets or connections. A connection's number is never used again. */
  socket: uint(6),
  ip: text,
  port: uint(2),
  /** Whether packets to it are cloaked. */
  cloaked: flag,
});

/** All that it takes to send a packet to a client. */
export type ClientAddress = ValueOf<typeof address>;

export function sameAddress(a: ClientAddress, b: ClientAddress): boolean {
  return (
    a.port === b.port &&
    a.ip === b.ip &&
    a.socket === b.socket &&
    a.transport === b.transport &&
    a.gateway === b.gateway
  );
}

/** The least that a packet weighs on its way from or to this address. */
export function wireBytes(packet: Buffer, { cloaked }: ClientAddress): number {
  return packet.length + (cloaked ? CLOAK_BYTES : 0);
}
