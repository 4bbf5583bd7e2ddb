import type { ClientAddress } from '@waystation/telehash-cluster';

/** A way for packets to reach clients. It frames them, and knows nothing of what they hold. */
export interface Transport {
  /** Cloaks the packet if the address asks for that. Never waits, and drops what it cannot send. */
  send(to: ClientAddress, packet: Buffer): void;
  /** A router has a link with the client at this address. */
  linked?(address: ClientAddress): void;
}

/** Takes a packet as it came, and may overwrite it. */
export type Receiver = (wire: Buffer, from: ClientAddress) => void;
