import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Injectable } from '@nestjs/common';
import { BufferBudget, type Reservation, SMALL_BUFFER_BYTES } from '../limits/buffer-budget.js';
import { refusal } from '../refusals.js';
import { buffers } from './buffers.js';

/** How much larger than what has arrived a body's buffer may be. A smaller factor would copy a chunk more often. */
const GROWTH_FACTOR = 4;
const NOTHING_YET = Buffer.alloc(0);

/** Reads request bodies, and keeps them and their replies within the budget. */
@Injectable()
export class Bodies {
  readonly #reservations = new WeakMap<Socket, Set<Reservation>>();

  constructor(private readonly budget: BufferBudget) {}

  /** Room is charged as bytes come, never for what is only declared. Gives nothing if the client leaves first. */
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
    if (request.headers.expect) response.writeContinue();

    return new Promise((resolve, reject) => {
      let body: Buffer = NOTHING_YET;
      let length = 0;
      let reservation: Reservation | undefined;
      const charge = (bytes: number): void => {
        if (bytes <= SMALL_BUFFER_BYTES || request.socket.destroyed) return;
        reservation ??= this.#reserve('request', address, response);
        reservation?.growTo(bytes);
      };
      // Parts are copied as they come, since a list of tiny ones would take many times the room charged.
      const append = (part: Buffer): void => {
        const needed = length + part.length;
        if (needed > limit) throw refusal('too_large');
        const size = needed > body.length ? Math.min(declared ?? limit, GROWTH_FACTOR * needed) : body.length;
        charge(size);
        if (size > body.length) {
          const grown = buffers.borrow(size);
          body.copy(grown, 0, 0, length);
          buffers.giveBack(body);
          body = grown;
        }
        length += part.copy(body, length);
      };
      const onData = (part: Buffer): void => {
        try {
          if (part.length !== declared) return append(part);
          charge(declared);
          body = part;
          length = declared;
        } catch (error) {
          request.off('data', onData);
          reject(error instanceof Error ? error : refusal('fault'));
        }
      };
      request.on('data', onData);
      request.on('end', () => resolve(length === body.length ? body : body.subarray(0, length)));
      request.on('error', () => resolve(undefined));
    });
  }

  /** Holds room for a reply until it has left. Refuses if there is none. */
  reserveReply(bytes: number, address: string, response: ServerResponse): void {
    if (bytes > SMALL_BUFFER_BYTES) this.#reserve('reply', address, response)?.growTo(bytes);
  }

  /** Gives nothing for a connection that has gone, since nothing would release it. */
  #reserve(
    direction: 'request' | 'reply',
    address: string,
    response: ServerResponse,
  ): Reservation | undefined {
    const { socket } = response.req;
    if (socket.destroyed) return undefined;
    const reservation = this.budget.open(direction, address, socket);
    const ofSocket = this.#reservationsOf(socket).add(reservation);
    response.once('close', () => {
      reservation.release();
      ofSocket.delete(reservation);
    });
    return reservation;
  }

  /** A pipelined response that never has its turn never closes, so its connection gives the room back. */
  #reservationsOf(socket: Socket): Set<Reservation> {
    const known = this.#reservations.get(socket);
    if (known) return known;
    const reservations = new Set<Reservation>();
    this.#reservations.set(socket, reservations);
    socket.once('close', () => {
      for (const reservation of reservations) reservation.release();
    });
    return reservations;
  }
}
