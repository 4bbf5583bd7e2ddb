import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { onCleanup } from '../../../support/cleanup';

const HEADER_BYTES = 12;
const TYPE_A = 1;

/** Answers for the names that it is given, and can fail as a cluster's DNS does. */
export class NameServer {
  addresses = new Map();
  /** Given the asker's address: `answer`, `drop` or `not found`. */
  verdict = () => 'answer';

  static async at(ip) {
    const server = new NameServer();
    const socket = createSocket('udp4', (query, { address, port }) => {
      const verdict = server.verdict(address);
      if (verdict !== 'drop') socket.send(server.#reply(query, verdict), port, address, () => {});
    });
    await once(socket.bind(53, ip), 'listening');
    onCleanup(() => socket.close());
    return server;
  }

  #reply(query, verdict) {
    const labels = [];
    let at = HEADER_BYTES;
    for (; query[at] > 0; at += query[at] + 1) {
      labels.push(query.toString('latin1', at + 1, at + 1 + query[at]));
    }
    const ip = verdict === 'answer' ? this.addresses.get(labels.join('.')) : undefined;
    const hasRecord = ip !== undefined && query.readUInt16BE(at + 1) === TYPE_A;
    const header = [query[0], query[1], 0x81, ip ? 0x80 : 0x83, 0, 1, 0, Number(hasRecord), 0, 0, 0, 0];
    const record = hasRecord ? [0xc0, HEADER_BYTES, 0, TYPE_A, 0, 1, 0, 0, 0, 0, 0, 4, ...ip.split('.')] : [];
    return Buffer.from([...header, ...query.subarray(HEADER_BYTES, at + 5), ...record]);
  }
}
