export const REPLICA_ID_BYTES = 8;

/** Random, in hex, and new each time a process starts. */
export type ReplicaId = string;

/** From 0 to 255: says which role a message is for. The first byte of a message is the role's to version. */
export type Topic = number;

export type BusHandler = (message: Buffer, from: ReplicaId) => void;

/**
 * Messages between replicas, this one included. They are batched, and may be lost,
 * but those that arrive from one replica are in order.
 */
export interface Bus {
  readonly self: ReplicaId;

  /** The message must not be changed afterwards. */
  send(to: ReplicaId, topic: Topic, message: Buffer): void;

  /** Sets the one handler of a topic. A handler that keeps part of a message should copy it. */
  handle(topic: Topic, handler: BusHandler): void;
}

export const BUS_DROPS = ['bus_backlog', 'bus_unavailable', 'bus_unreadable', 'bus_no_handler'] as const;
export type BusDrop = (typeof BUS_DROPS)[number];
