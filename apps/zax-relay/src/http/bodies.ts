import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Injectable } from '@nestjs/common';
import { BufferBudget, SMALL_BUFFER_BYTES } from '../limits/buffer-budget.js';
import { refusal } from '../refusals.js';

/** Reads request bodies, and keeps them and their replies within the budget. */
@Injectable()
export class Bodies {
  readonly #held = new WeakMap<Socket, Map<ServerResponse, number>>();

  constructor(private readonly budget: BufferBudget) {}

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
    if (declared !== undefined && declared > limit) throw refusal('too_large');
    this.reserve(declared ?? 0, address, response);
    if (request.headers.expect) response.writeContinue();

    return new Promise((resolve, reject) => {
      let body: Buffer = Buffer.alloc(0);
      let length = 0;
      // Copied as they come, since a list of tiny parts would take many times the room reserved.
      const append = (part: Buffer): void => {
        if (length + part.length > limit) throw refusal('too_large');
        if (length + part.length > body.length) {
          const size = declared ?? Math.min(limit, 2 * (length + part.length));
          if (declared === undefined) this.reserve(size, address, response);
          const grown = Buffer.allocUnsafe(size);
          body.copy(grown, 0, 0, length);
          body = grown;
        }
        length += part.copy(body, length);
      };
      const onData = (part: Buffer): void => {
        try {
          if (part.length === declared) {
            body = part;
            length = declared;
          } else {
            append(part);
          }
        } catch (error) {
          request.off('data', onData);
          reject(error instanceof Error ? error : refusal('fault'));
        }
      };
      request.on('data', onData);
      request.on('end', () => resolve(body.subarray(0, length)));
      request.on('error', () => resolve(undefined));
    });
  }

  /** Raises the room that this exchange holds to `bytes`, until its response has left. Refuses if there is none. */
  reserve(bytes: number, address: string, response: ServerResponse): void {
    if (bytes <= SMALL_BUFFER_BYTES || response.req.socket.destroyed) return;
    const held = this.#heldBy(response.req.socket, address);
    const more = bytes - (held.get(response) ?? 0);
    if (more <= 0) return;
    this.budget.take(address, more);
    if (!held.has(response)) {
      response.once('close', () => {
        this.budget.release(address, held.get(response) ?? 0);
        held.delete(response);
      });
    }
    held.set(response, bytes);
  }

  /** A pipelined response that never has its turn never closes, so its connection gives the room back. */
  #heldBy(socket: Socket, address: string): Map<ServerResponse, number> {
    const known = this.#held.get(socket);
    if (known) return known;
    const held = new Map<ServerResponse, number>();
    this.#held.set(socket, held);
    socket.once('close', () => {
      for (const bytes of held.values()) this.budget.release(address, bytes);
      held.clear();
    });
    return held;
  }
}
