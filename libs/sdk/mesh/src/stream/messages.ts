// The encodings of a stream: what `enc` says of a message, and how a long one is cut into packets.
import {
  type Json,
  MAX_BODY_BYTES,
  type Packet,
  decodePacket,
  detach,
  encodePacket,
  split,
} from '@waystation/telehash';

export const MAX_MESSAGE_BYTES = 1024 * 1024;

/** A message in the `lob` encoding. */
export class LobMessage {
  constructor(
    readonly json: Json,
    readonly body?: Buffer,
  ) {}
}

/** The head of every packet of a message but its last. The protocol says `chunk`, and the stock peer `frag`. */
const MORE = { chunk: true, frag: true };

export function toPackets(message: unknown): { json: Json; body: Buffer | undefined }[] {
  const [enc, bytes] = encode(message);
  const bodies = bytes.length > 0 ? split(bytes, MAX_BODY_BYTES) : [undefined];
  return bodies.map((body, i) => ({ json: i < bodies.length - 1 ? MORE : { enc }, body }));
}

function encode(message: unknown): [enc: string, bytes: Buffer] {
  if (message instanceof Uint8Array) return ['binary', Buffer.from(message)];
  if (message instanceof LobMessage) return ['lob', encodePacket(message.json, message.body)];
  return ['json', Buffer.from(JSON.stringify(message))];
}

/** Joins the packets of a stream into messages. */
export class MessageReader {
  #parts: Buffer[] = [];
  #bytes = 0;

  constructor(private readonly maxBytes = MAX_MESSAGE_BYTES) {}

  /** Gives the message that this packet completes, if any. Throws if it is too long or is not what `enc` says. */
  read({ json, body }: Pick<Packet, 'json' | 'body'>): unknown {
    this.#bytes += body.length;
    if (this.#bytes > this.maxBytes) throw new RangeError('message too long');
    if (body.length > 0) this.#parts.push(detach(body));
    if (json.chunk === true || json.frag === true) {
      if (json.end === true) throw new RangeError('message cut short');
      return undefined;
    }
    if (this.#bytes === 0 && json.enc === undefined) return undefined;
    const bytes = Buffer.concat(this.#parts);
    this.#parts = [];
    this.#bytes = 0;
    return decode(json.enc, bytes);
  }
}

function decode(enc: unknown, bytes: Buffer): unknown {
  // A Node stream cannot carry null, so that is passed over.
  if (enc === 'json') return (JSON.parse(bytes.toString()) as unknown) ?? undefined;
  if (enc !== 'lob') return bytes;
  const packet = decodePacket(bytes);
  if (!packet) throw new RangeError('not a packet');
  return new LobMessage(packet.json, packet.body);
}
