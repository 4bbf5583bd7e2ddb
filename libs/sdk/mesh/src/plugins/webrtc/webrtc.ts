// The WebRTC transport. Signals go over a link that is already up, each in a `webrtc` channel of its own.
import { EventEmitter, once } from 'node:events';
import type { PeerConnection } from 'node-datachannel';
import type { MeshLink } from '../../mesh/links/mesh-link.js';
import type { MeshPlugin, PluginHost } from '../../mesh/mesh.js';
import { WebRtcSession } from './session.js';
import { type WebRtcSignal, readSignal } from './signal.js';

const PATH = { type: 'webrtc' };
/** On a busy machine a connection can fail just as it is made, and the next then works. */
const RETRY = { attempts: 3, withinMs: 10_000 };

export interface WebRtcOptions {
  /** Such as `stun:stun.example.com:3478`. By default there are none, and only local addresses are offered. */
  readonly iceServers?: readonly string[];
  /** The IP address to bind. By default, all. */
  readonly bindAddress?: string;
}

/** A link's connection. It outlasts a session that gives way to the other side's offer. */
interface WebRtcConnection {
  session?: WebRtcSession;
  offered: boolean;
  open: boolean;
  readonly events: EventEmitter<{ settled: [] }>;
  readonly disconnect: () => void;
}

/** A plug-in that lets links move to WebRTC data channels. */
export class WebRtc implements MeshPlugin {
  readonly #connections = new Map<MeshLink, WebRtcConnection>();
  #started: { host: PluginHost; createPeerConnection(): PeerConnection } | undefined;

  constructor(private readonly options: WebRtcOptions = {}) {}

  async start(host: PluginHost): Promise<void> {
    const { PeerConnection } = await import('node-datachannel').catch((cause: unknown) => {
      throw new Error('WebRTC needs the optional package node-datachannel, which could not be loaded.', {
        cause,
      });
    });
    const { iceServers = [], bindAddress } = this.options;
    const config = { iceServers: [...iceServers], ...(bindAddress && { bindAddress }) };
    this.#started = { host, createPeerConnection: () => new PeerConnection('telehash', config) };
    host.mesh.handle('webrtc', (link, { json }) => {
      const signal = readSignal(json.signal);
      if (signal) this.#receive(link, signal);
    });
    host.advertise([PATH]);
  }

  /** Resolves once a data channel is open. The link then moves to it, unless it has direct UDP. */
  async connect(link: MeshLink, { signal }: { readonly signal?: AbortSignal } = {}): Promise<void> {
    await link.whenUp({ signal });
    const retryUntilMs = performance.now() + RETRY.withinMs;
    for (let attempt = 1; ; attempt++) {
      const connection = this.#connections.get(link) ?? this.#begin(link);
      if (!connection.open && this.#connections.has(link)) {
        await once(connection.events, 'settled', { signal });
      }
      if (connection.open) return;
      const mayRetry = attempt < RETRY.attempts && performance.now() < retryUntilMs;
      if (!mayRetry || !this.#started || link.state !== 'up') {
        throw new Error(`No WebRTC connection to ${link.hashname} could be made.`);
      }
    }
  }

  close(): void {
    this.#started = undefined;
    for (const connection of this.#connections.values()) connection.disconnect();
  }

  #receive(link: MeshLink, signal: WebRtcSignal): void {
    const connection = this.#connections.get(link);
    if (!('sdp' in signal) || signal.type === 'answer') return connection?.session?.receive(signal);
    if (!this.#started || signal.sdp === connection?.session?.remoteSdp) return;
    // When both sides offer at once, the higher hashname's offer stands.
    if (connection?.offered && !connection.open && this.#started.host.mesh.hashname > link.hashname) return;
    this.#begin(link, signal);
  }

  /** Answers `offer`, or else makes one. */
  #begin(link: MeshLink, offer?: WebRtcSignal): WebRtcConnection {
    if (!this.#started) throw new Error('This WebRtc is not a plug-in of a running mesh.');
    const { host } = this.#started;
    const peerConnection = this.#started.createPeerConnection();
    const connection = this.#connections.get(link) ?? this.#add(link);
    let attached: ReturnType<PluginHost['attach']> | undefined;
    const session: WebRtcSession = new WebRtcSession(peerConnection, {
      signal: (signal) => {
        if (link.state !== 'up') return;
        const closed = (error?: string) => error === 'unknown type' && session.close();
        link.channels.openUnreliable({ type: 'webrtc', signal }, { packet: () => undefined, closed });
      },
      opened: () => {
        attached = host.attach(link, {
          path: PATH,
          send: (packet) => session.send(packet),
          close: () => session.close(),
        });
        connection.open = connection.session === session;
        connection.events.emit('settled');
      },
      packet: (packet) => attached?.receive(packet),
      closed: () => {
        attached?.lost();
        if (connection.session !== session) return;
        connection.session = undefined;
        connection.open = false;
        this.#connections.delete(link);
        link.off('close', connection.disconnect);
        connection.events.emit('settled');
      },
    });
    const replaced = connection.session;
    connection.session = session;
    connection.offered = !offer;
    connection.open = false;
    replaced?.close();
    if (offer) session.receive(offer);
    else session.offer();
    return connection;
  }

  #add(link: MeshLink): WebRtcConnection {
    const connection: WebRtcConnection = {
      offered: false,
      open: false,
      events: new EventEmitter(),
      disconnect: () => connection.session?.close(),
    };
    this.#connections.set(link, connection);
    link.once('close', connection.disconnect);
    return connection;
  }
}
