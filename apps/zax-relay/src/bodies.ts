import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Refusal } from './refusal.js';

/** Smaller bodies are bounded by the number of connections, and a crowd of slow uploads must not keep them out. */
const SMALL_BODY_BYTES = 16 * 1024;
const MAX_BUFFERED_BYTES = 256 * 1024 ** 2;
const MAX_BUFFERED_BYTES_PER_ADDRESS = 64 * 1024 ** 2;

/** Bounds the memory of bodies on their way in and out: for each request, for each address, and for all together. */
export class Bodies {
  #buffered = 0;
  readonly #bufferedBy = new Map<string, number>();
  readonly #held = new WeakMap<Socket, Map<ServerResponse, number>>();

  /** Gives nothing if the client goes away first. */
  read(
    request: IncomingMessage,
    response: ServerResponse,
    address: string,
    limit: number,
  ): Promise<Buffer | undefined> {
    const declared = request.headers['transfer-encoding']
      ? undefined
      : Number(request.headers['content-length'] ?? 0);
    if (declared !== undefined && declared > limit) throw new Refusal('too_large');
    this.reserve(declared ?? 0, address, response);
    if (request.headers.expect) response.writeContinue();

    return new Promise((resolve, reject) => {
      let body: Buffer = Buffer.alloc(0);
      let length = 0;
      // Copied as they come, since a list of tiny parts would take many times the room reserved.
      const append = (part: Buffer): void => {
        if (length + part.length > limit) throw new Refusal('too_large');
        if (length + part.length > body.length) {
          const size = declared ?? Math.min(limit, 2 * (length + part.length));
          if (declared === undefined) this.reserve(size, address, response);
          body = Buffer.concat([body], size);
        }
        length += part.copy(body, length);
      };
      const onData = (part: Buffer): void => {
        try {
          if (part.length === declared) [body, length] = [part, declared];
          else append(part);
        } catch (refusal) {
          request.off('data', onData);
          reject(refusal instanceof Error ? refusal : new Refusal('fault'));
        }
      };
      request.on('data', onData);
      request.on('end', () => resolve(body.subarray(0, length)));
      request.on('error', () => resolve(undefined));
    });
  }

  /** Raises the room that this exchange holds to `bytes`, until its response has left. Refuses if there is none. */
  reserve(bytes: number, address: string, response: ServerResponse): void {
    if (bytes <= SMALL_BODY_BYTES || response.req.socket.destroyed) return;
    const held = this.#heldBy(response.req.socket, address);
    const more = bytes - (held.get(response) ?? 0);
    if (more <= 0) return;
    const forAddress = (this.#bufferedBy.get(address) ?? 0) + more;
    if (this.#buffered + more > MAX_BUFFERED_BYTES || forAddress > MAX_BUFFERED_BYTES_PER_ADDRESS) {
      throw new Refusal('overloaded', 1000);
    }
    if (!held.has(response)) {
      response.once('close', () => {
        this.#add(-(held.get(response) ?? 0), address);
        held.delete(response);
      });
    }
    this.#add(more, address);
    held.set(response, bytes);
  }

  /** A pipelined response that never has its turn never closes, so its connection gives the room back. */
  #heldBy(socket: Socket, address: string): Map<ServerResponse, number> {
    const known = this.#held.get(socket);
    if (known) return known;
    const held = new Map<ServerResponse, number>();
    this.#held.set(socket, held);
    socket.once('close', () => {
      for (const bytes of held.values()) this.#add(-bytes, address);
      held.clear();
    });
    return held;
  }

  #add(bytes: number, address: string): void {
    this.#buffered += bytes;
    const total = (this.#bufferedBy.get(address) ?? 0) + bytes;
    if (total === 0) this.#bufferedBy.delete(address);
    else this.#bufferedBy.set(address, total);
  }
}
