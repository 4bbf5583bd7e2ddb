import { type BeforeApplicationShutdown, Inject, Module, type OnApplicationBootstrap } from '@nestjs/common';
import { sha256 } from '@waystation/crypto';
import { Engine } from '@waystation/engine';
import { RelayIdentity } from '@waystation/identity';
import { Edge } from '@waystation/net';
import { SsbListener } from '@waystation/net/ssb-listener';
import { Log, Metrics } from '@waystation/observe';
import { type SsbIdentity, createIdentity } from '@waystation/scuttlebutt';
import { OperatorError, SETTINGS } from '@waystation/settings';
import { HEARTBEAT_INTERVAL_MS } from './attendance/attendants.js';
import { RoomConnections } from './attendance/room-connections.js';
import { Community, CommunityModule } from './community/index.js';
import { DROPS, ROLE } from './drops.js';
import { roomMethods } from './server/methods.js';
import type { RoomSettings } from './settings.js';
import { CHECK_INTERVAL_MS } from './tunnels/remote-tunnels.js';
import { Tunnels } from './tunnels/tunnels.js';

/** Clients send tunnel frames of 4 KiB, and nothing else that is large. */
const MAX_FRAME_BYTES = 128 * 1024;

@Module({ imports: [CommunityModule] })
export class SsbRoomModule implements OnApplicationBootstrap, BeforeApplicationShutdown {
  readonly #identity: SsbIdentity;
  readonly #visitors: RoomConnections;
  readonly #listener: SsbListener;
  readonly #timers: NodeJS.Timeout[];

  constructor(
    @Inject(SETTINGS) settings: RoomSettings,
    private readonly engine: Engine,
    private readonly community: Community,
    relay: RelayIdentity,
    edge: Edge,
    metrics: Metrics,
    log: Log,
  ) {
    const identity = (this.#identity = roomIdentity(relay));
    const drops = metrics.drops(ROLE, DROPS);
    const connections = (this.#visitors = new RoomConnections(engine, community, drops));
    const tunnels = new Tunnels(
      { bus: engine.bus, connections, community, drops, metrics },
      identity.id,
      settings,
    );
    metrics.gauge(
      'ssb_room_attendants',
      'Ids in the room, on all replicas.',
      () => connections.attendants.count,
    );
    this.#listener = new SsbListener(
      { settings, edge, metrics, log },
      {
        role: ROLE,
        port: settings.ssbRoomPort,
        wellKnownKey: 'ssbRoom',
        identity,
        methods: roomMethods(connections, tunnels, community),
        admits: (id) => community.mayConnect(id),
        connected: (peer) => connections.add(peer),
        maxFrameBytes: MAX_FRAME_BYTES,
      },
    );
    this.#timers = [
      setInterval(() => connections.attendants.heartbeat(), HEARTBEAT_INTERVAL_MS).unref(),
      setInterval(() => tunnels.remoteTunnels.check(), CHECK_INTERVAL_MS).unref(),
    ];
  }

  async onApplicationBootstrap(): Promise<void> {
    await this.engine.roster.join(ROLE);
    await this.#listener.listen();
    await this.community.open(
      { id: this.#identity.id, address: this.#listener.address },
      (id, method, args) => this.#visitors.latest(id)?.peer.call(method, ...args),
    );
  }

  async beforeApplicationShutdown(): Promise<void> {
    this.#timers.forEach(clearInterval);
    await this.engine.roster.leave(ROLE);
  }
}

/** From a private key and not the cluster secret, so that a keyless copy of the identity cannot pose as the room. */
function roomIdentity({ secrets }: RelayIdentity): SsbIdentity {
  const secret = secrets?.['3a'];
  if (!secret) {
    throw new OperatorError(
      'The ssb-room role needs the private keys, and identity.json is a keyless copy. Check --data-dir.',
    );
  }
  return createIdentity(sha256(Buffer.from('waystation ssb-room key 1'), secret));
}
