// A UDP socket with one operation in flight. Many links can share it, so that a crowd needs few sockets.
import { type Socket, createSocket } from 'node:dgram';
import { once } from 'node:events';
import { type SocketPath, type Token, cloak, decloakInPlace, isMessage, tokenOf } from '@waystation/telehash';

/** Nothing is sent twice, so what takes this long counts as lost. */
const LOST_AFTER_MS = 5000;

export type PacketListener = (packet: Buffer) => void;

export class UdpLane {
  /** Who gets the channel packets with each token. */
  readonly listeners = new Map<Token, PacketListener>();
  /** A router's first handshake shows no token that we know, so all go to the link that last sent one. */
  onHandshake: PacketListener | undefined;
  #waiting: { resolve(): void; reject(error: Error): void; readonly for: string } | undefined;
  readonly #timer = setTimeout(() => this.fail(`no ${this.#waiting?.for} came`), LOST_AFTER_MS);

  private constructor(private readonly socket: Socket) {
    socket.on('error', (error) => this.fail(error.message));
    socket.on('message', (wire) => {
      const packet = decloakInPlace(wire);
      if (packet) (isMessage(packet) ? this.onHandshake : this.listeners.get(tokenOf(packet)))?.(packet);
    });
  }

  static async open({ type, ip, port }: SocketPath): Promise<UdpLane> {
    const socket = createSocket(type === 'udp6' ? 'udp6' : 'udp4');
    socket.connect(port, ip);
    await once(socket, 'connect');
    return new UdpLane(socket);
  }

  send(packet: Buffer): void {
    this.socket.send(cloak(packet));
  }

  /** Resolves when `arrived` is called with the same words. */
  expect(what: string): Promise<void> {
    this.#timer.refresh();
    return new Promise((resolve, reject) => (this.#waiting = { resolve, reject, for: what }));
  }

  arrived(what: string): void {
    if (this.#waiting?.for === what) this.#waiting.resolve();
  }

  fail(reason: string): void {
    this.#waiting?.reject(new Error(reason));
  }
}
