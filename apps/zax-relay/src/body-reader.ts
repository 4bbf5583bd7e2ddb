import type { IncomingMessage, ServerResponse } from 'node:http';
import { Refusal } from './refusal.js';

/** Smaller bodies are bounded by the number of connections, and a crowd of slow uploads must not keep them out. */
const SMALL_BODY_BYTES = 16 * 1024;
const MAX_BUFFERED_BYTES = 256 * 1024 ** 2;
const MAX_BUFFERED_BYTES_PER_ADDRESS = 64 * 1024 ** 2;

/** Reads request bodies within a limit for each, for each address, and for all together. */
export class BodyReader {
  #buffered = 0;
  readonly #bufferedBy = new Map<string, number>();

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
      const parts: Buffer[] = [];
      let length = 0;
      const onData = (part: Buffer): void => {
        length += part.length;
        parts.push(part);
        if (length <= limit) return;
        request.off('data', onData);
        reject(new Refusal('too_large'));
      };
      request.on('data', onData);
      request.on('end', () => resolve(parts.length === 1 ? parts[0] : Buffer.concat(parts)));
      request.on('error', () => resolve(undefined));
    });
  }

  #reserve(bytes: number, address: string, response: ServerResponse): void {
    const forAddress = (this.#bufferedBy.get(address) ?? 0) + bytes;
    if (this.#buffered + bytes > MAX_BUFFERED_BYTES || forAddress > MAX_BUFFERED_BYTES_PER_ADDRESS) {
      throw new Refusal('overloaded', 1000);
    }
    this.#add(bytes, address);
    response.once('close', () => this.#add(-bytes, address));
  }

  #add(bytes: number, address: string): void {
    this.#buffered += bytes;
    const total = (this.#bufferedBy.get(address) ?? 0) + bytes;
    if (total === 0) this.#bufferedBy.delete(address);
    else this.#bufferedBy.set(address, total);
  }
}
