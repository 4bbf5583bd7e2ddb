import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Refusal } from './refusal.js';

/** Smaller bodies are bounded by the number of connections, and a crowd of slow uploads must not keep them out. */
const SMALL_BODY_BYTES = 16 * 1024;
const MAX_BUFFERED_BYTES = 256 * 1024 ** 2;
const MAX_BUFFERED_BYTES_PER_ADDRESS = 64 * 1024 ** 2;

/** Reads request bodies within a limit for each, for each address, and for all together. */
export class BodyReader {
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
    if ((declared ?? limit) > SMALL_BODY_BYTES) this.#reserve(declared ?? limit, address, response);
    if (request.headers.expect) response.writeContinue();

    return new Promise((resolve, reject) => {
      let body: Buffer | undefined;
      let length = 0;
      const onData = (part: Buffer): void => {
        if (length + part.length > limit) {
          request.off('data', onData);
          return reject(new Refusal('too_large'));
        }
        // Copied as they come, since a list of tiny parts would take many times the room reserved.
        if (part.length === declared) body = part;
        else part.copy((body ??= Buffer.allocUnsafe(declared ?? limit)), length);
        length += part.length;
      };
      request.on('data', onData);
      request.on('end', () => resolve(body?.subarray(0, length) ?? Buffer.alloc(0)));
      request.on('error', () => resolve(undefined));
    });
  }

  #reserve(bytes: number, address: string, response: ServerResponse): void {
    const forAddress = (this.#bufferedBy.get(address) ?? 0) + bytes;
    if (this.#buffered + bytes > MAX_BUFFERED_BYTES || forAddress > MAX_BUFFERED_BYTES_PER_ADDRESS) {
      throw new Refusal('overloaded', 1000);
    }
    this.#add(bytes, address);
    const held = this.#heldBy(response.req.socket, address);
    held.set(response, bytes);
    response.once('close', () => {
      if (held.delete(response)) this.#add(-bytes, address);
    });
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
