// The WebRTC transport. Signals go over a link that is already up, each in a `webrtc` channel of its own.
import { EventEmitter, once } from 'node:events';
import type { PeerConnection } from 'node-datachannel';
import type { MeshLink } from '../../mesh/mesh-link.js';
import type { MeshPlugin, PluginHost } from '../../mesh/plugin.js';
import { Session } from './session.js';
import { type Signal, readSignal } from './signal.js';

const PATH = { type: 'webrtc' };

export interface WebRtcOptions {
  /** Such as `stun:stun.example.com:3478`. By default there are none, and only local addresses are offered. */
  readonly iceServers?: readonly string[];
  /** The IP address to bind. By default, all. */
  readonly bindAddress?: string;
}

/** A link's connection. It outlasts a session that gives way to the other side's offer. */
interface Call {
  session?: Session;
  offered: boolean;
  open: boolean;
  readonly events: EventEmitter<{ settled: [] }>;
  readonly hangUp: () => void;
}

export class WebRtc implements MeshPlugin {
  readonly #calls = new Map<MeshLink, Call>();
  #started: { host: PluginHost; connection(): PeerConnection } | undefined;

  constructor(private readonly options: WebRtcOptions = {}) {}

  async start(host: PluginHost): Promise<void> {
    const { PeerConnection } = await import('node-datachannel').catch((cause: unknown) => {
      throw new Error('WebRTC needs the optional package node-datachannel, which could not be loaded.', {
        cause,
      });
    });
    const { iceServers = [], bindAddress } = this.options;
    const config = { iceServers: [...iceServers], ...(bindAddress && { bindAddress }) };
    this.#started = { host, connection: () => new PeerConnection('telehash', config) };
    host.mesh.handle('webrtc', (link, { json }) => {
      const signal = readSignal(json.signal);
      if (signal) this.#receive(link, signal);
    });
    host.advertise([PATH]);
  }

  /** Resolves once a data channel is open. The link then moves to it, unless it has direct UDP. */
  async connect(link: MeshLink, { signal }: { readonly signal?: AbortSignal } = {}): Promise<void> {
    await link.whenUp({ signal });
    const call = this.#calls.get(link) ?? this.#begin(link);
    if (!call.open && this.#calls.has(link)) await once(call.events, 'settled', { signal });
    if (!call.open) throw new Error(`No WebRTC connection to ${link.hashname} could be made.`);
  }

  close(): void {
    this.#started = undefined;
    for (const call of this.#calls.values()) call.hangUp();
  }

  #receive(link: MeshLink, signal: Signal): void {
    const call = this.#calls.get(link);
    if (!('sdp' in signal) || signal.type === 'answer') return call?.session?.receive(signal);
    if (!this.#started || signal.sdp === call?.session?.remoteSdp) return;
    // When both sides offer at once, the higher hashname's offer stands.
    if (call?.offered && !call.open && this.#started.host.mesh.hashname > link.hashname) return;
    this.#begin(link, signal);
  }

  /** Answers `offer`, or else makes one. */
  #begin(link: MeshLink, offer?: Signal): Call {
    if (!this.#started) throw new Error('This WebRtc is not a plug-in of a running mesh.');
    const { host } = this.#started;
    const connection = this.#started.connection();
    const call = this.#calls.get(link) ?? this.#add(link);
    let attached: ReturnType<PluginHost['attach']> | undefined;
    const session: Session = new Session(connection, {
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
        call.open = call.session === session;
        call.events.emit('settled');
      },
      packet: (packet) => attached?.receive(packet),
      closed: () => {
        attached?.lost();
        if (call.session !== session) return;
        Object.assign(call, { session: undefined, open: false });
        this.#calls.delete(link);
        link.off('close', call.hangUp);
        call.events.emit('settled');
      },
    });
    const replaced = call.session;
    Object.assign(call, { session, offered: !offer, open: false });
    replaced?.close();
    if (offer) session.receive(offer);
    else session.offer();
    return call;
  }

  #add(link: MeshLink): Call {
    const call: Call = {
      offered: false,
      open: false,
      events: new EventEmitter(),
      hangUp: () => call.session?.close(),
    };
    this.#calls.set(link, call);
    link.once('close', call.hangUp);
    return call;
  }
}
