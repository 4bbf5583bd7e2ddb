// The `stream` channel.
import {
  type Channels,
  type Json,
  MAX_BODY_BYTES,
  type Packet,
  decodePacket,
  encodePacket,
} from '@waystation/telehash';
import { ChannelStream, type StreamOptions } from './channel-stream.js';

/** `purpose` tells the other side what the stream is for. Writing may start at once. */
export function openStream(
  channels: Channels,
  { purpose, ...options }: StreamOptions & { readonly purpose?: Json } = {},
): ChannelStream {
  return ChannelStream.open(channels, { type: 'stream' }, attachPurpose(purpose), options);
}

export function acceptStream(channels: Channels, open: Packet, options?: StreamOptions): ChannelStream {
  return ChannelStream.accept(channels, open, options);
}

/** What the opener says a `stream` or `block` channel is for. Empty if it says nothing that can be read. */
export function purposeOf(open: Packet): Json {
  return decodePacket(open.body)?.json ?? {};
}

export function attachPurpose(purpose: Json | undefined): Buffer | undefined {
  const body = purpose && encodePacket(purpose);
  if (body && body.length > MAX_BODY_BYTES) {
    throw new RangeError(`The purpose takes ${body.length} bytes, and an open holds ${MAX_BODY_BYTES}.`);
  }
  return body;
}
