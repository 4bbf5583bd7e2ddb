export const REPLICA_ID_BYTES = 8;

/** Random, in hex, and new each time a process starts. */
export type ReplicaId = string;

/**
 * Every bus topic, by the byte that stands for it. Releases run side by side, so a number is never changed or
 * reused. The first byte of a message is its format version, which the topic's owner keeps.
 */
export const TOPICS = {
  zaxMail: 1,
  status: 2,
  pubFeeds: 12,
  pubBlobs: 13,
  gateway: 16,
  router: 17,
  boxCache: 18,
  roomAttendants: 32,
  roomTunnels: 33,
  roomCommunity: 40,
} as const;

export type Topic = (typeof TOPICS)[keyof typeof TOPICS];

/** The role that handles each topic, unless every role does. */
export const ROLE_OF_TOPIC: Readonly<Record<Topic, string | undefined>> = {
  [TOPICS.zaxMail]: 'zax-relay',
  [TOPICS.status]: undefined,
  [TOPICS.pubFeeds]: 'ssb-pub',
  [TOPICS.pubBlobs]: 'ssb-pub',
  [TOPICS.gateway]: 'gateway',
  [TOPICS.router]: 'router',
  [TOPICS.boxCache]: 'box-cache',
  [TOPICS.roomAttendants]: 'ssb-room',
  [TOPICS.roomTunnels]: 'ssb-room',
  [TOPICS.roomCommunity]: 'ssb-room',
};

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
