import {
  type BeforeApplicationShutdown,
  Inject,
  Injectable,
  type OnApplicationBootstrap,
} from '@nestjs/common';
import { Edge, RateLimiter } from '@waystation/net';
import { SsbListener } from '@waystation/net/ssb-listener';
import { Log, Metrics } from '@waystation/observe';
import { type Methods, type Peer, type RawJson, RpcError, isFeedId } from '@waystation/scuttlebutt';
import { SETTINGS } from '@waystation/settings';
import { Blobs } from './blobs/index.js';
import { Connection } from './connection.js';
import { Drops, Refusal } from './drops.js';
import { Feeds } from './feeds.js';
import { withKey } from './history.js';
import { PubIdentity } from './identity.js';
import { Intake } from './intake.js';
import { OwnFeed } from './own-feed.js';
import type { PubSettings } from './settings.js';

/** A peer without EBT opens a stream for each feed that it wants. */
const MAX_OPEN_CALLS = 10_000;
/** The first clock of a peer that wants 30,000 feeds. */
const MAX_FRAME_BYTES = 2 * 1024 * 1024;

/** Opening an EBT session takes a look at every feed. An app opens one for each format when it connects. */
const SESSION_RATE = { perSecond: 1, burst: 30 };

@Injectable()
export class PubServer implements OnApplicationBootstrap, BeforeApplicationShutdown {
  readonly #listener: SsbListener;
  readonly #sessions: RateLimiter;
  readonly #connections = new Set<Connection>();

  constructor(
    @Inject(SETTINGS) private readonly settings: PubSettings,
    private readonly identity: PubIdentity,
    private readonly feeds: Feeds,
    private readonly intake: Intake,
    private readonly own: OwnFeed,
    private readonly blobs: Blobs,
    private readonly drops: Drops,
    edge: Edge,
    metrics: Metrics,
    log: Log,
  ) {
    this.#sessions = new RateLimiter(settings.rateLimits ? SESSION_RATE : undefined);
    this.#listener = new SsbListener(
      { settings, edge, metrics, log },
      {
        role: 'ssb-pub',
        port: settings.ssbPubPort,
        wellKnownKey: 'ssbPub',
        identity: identity.keys,
        methods: {
          'invite.use': { type: 'async', call: ([request], peer) => this.#useInvite(request, peer) },
        },
        connected: (peer) => this.#welcome(peer),
        maxOpenCalls: MAX_OPEN_CALLS,
        maxFrameBytes: MAX_FRAME_BYTES,
      },
    );
    feeds.on('grown', (feed) => this.#connections.forEach((connection) => connection.grown(feed)));
    feeds.on('reach', (changed) => this.#connections.forEach((connection) => connection.reconsider(changed)));
  }

  onApplicationBootstrap(): Promise<void> {
    return this.#listener.listen();
  }

  beforeApplicationShutdown(): Promise<void> {
    return this.intake.flush();
  }

  inviteCode(seed: Buffer): string {
    return `${this.settings.publicHost}:${this.#listener.port}:${this.identity.id}~${seed.toString('base64')}`;
  }

  #welcome(peer: Peer): void {
    const connection = new Connection(peer, this.feeds, this.drops, this.intake);
    this.#connections.add(connection);
    peer.onClose(() => this.#connections.delete(connection));
    peer.methods = {
      ...peer.methods,
      ...methodsOf(connection, () => this.#admitSession(peer)),
      ...this.blobs.methods,
    };
    this.blobs.attach(peer);
  }

  #admitSession(peer: Peer): void {
    if (this.#sessions.take(peer.id) === 0) return;
    this.drops.count('overloaded');
    throw new RpcError('Too many EBT sessions. Try again in a moment.');
  }

  async #useInvite(request: unknown, peer: Peer): Promise<RawJson> {
    try {
      const { feed } = (request ?? {}) as { feed?: unknown };
      if (!isFeedId(feed)) throw new Refusal('malformed', 'invite.use takes the feed to follow.');
      return withKey({ ...(await this.own.redeem(peer.id, feed)), arrivedAt: Date.now() });
    } catch (error) {
      throw new RpcError(this.drops.refusalFor(error).message);
    }
  }
}

function methodsOf(connection: Connection, admitSession: () => void): Methods {
  const replicate: Methods[string] = {
    type: 'duplex',
    call: ([options], _peer, stream) => {
      admitSession();
      connection.replicate(options, stream);
    },
  };
  return {
    'ebt.replicate': replicate,
    'ebt.replicateFormat': replicate,
    createHistoryStream: {
      type: 'source',
      call: ([options], _peer, stream) => connection.createHistoryStream(options, stream),
    },
  };
}
