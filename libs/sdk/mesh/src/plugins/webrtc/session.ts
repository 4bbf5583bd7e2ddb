// One WebRTC connection to one peer. Each packet is cloaked, and is one base64 message on a data channel.
import { MAX_PACKET_BYTES, cloak, decloakInPlace } from '@waystation/telehash';
import type { DataChannel, PeerConnection } from 'node-datachannel';
import type { WebRtcSignal } from './signal.js';

/** How often signals are repeated until the data channel opens, since they travel unreliably. */
const RESEND_MS = 1000;
const OPEN_TIMEOUT_MS = 30_000;
const MAX_CANDIDATES = 16;
/** How much may wait on the data channel. Later packets are dropped, as a full UDP socket would drop them. */
const MAX_BUFFERED_BYTES = 1024 * 1024;
/** The length of the largest packet in base64. */
const MAX_MESSAGE_CHARACTERS = Math.ceil(MAX_PACKET_BYTES / 3) * 4;

export interface WebRtcSessionListener {
  signal(signal: WebRtcSignal): void;
  opened(): void;
  packet(packet: Buffer): void;
  /** Called once, whether or not it ever opened. */
  closed(): void;
}

export class WebRtcSession {
  readonly #sent: WebRtcSignal[] = [];
  readonly #candidates = new Set<string>();
  readonly #resending = setInterval(
    () => this.#sent.forEach((signal) => this.listener.signal(signal)),
    RESEND_MS,
  );
  readonly #deadline = setTimeout(() => this.close(), OPEN_TIMEOUT_MS);
  #remoteSdp: string | undefined;
  #channel: DataChannel | undefined;
  #state: 'opening' | 'open' | 'closed' = 'opening';

  constructor(
    private readonly connection: PeerConnection,
    private readonly listener: WebRtcSessionListener,
  ) {
    connection.onLocalDescription((sdp, type) =>
      this.#signal({ type: type === 'offer' ? type : 'answer', sdp }),
    );
    connection.onLocalCandidate((candidate, sdpMid) => {
      if (this.#sent.length <= MAX_CANDIDATES) {
        this.#signal({ candidate: { candidate: candidate.replace(/^a=/, ''), sdpMid } });
      }
    });
    connection.onDataChannel((channel) => (this.#channel ? channel.close() : this.#useChannel(channel)));
    connection.onStateChange((state) => {
      if (state === 'failed' || state === 'disconnected' || state === 'closed') this.close();
    });
  }

  /** The offer or answer of the other side, once it has come. */
  get remoteSdp(): string | undefined {
    return this.#remoteSdp;
  }

  offer(): void {
    // The channels inside do their own ordering and resending.
    this.#useChannel(this.connection.createDataChannel('telehash', { unordered: true, maxRetransmits: 0 }));
  }

  receive(signal: WebRtcSignal): void {
    try {
      if ('candidate' in signal) {
        return this.#addCandidate(signal.candidate.candidate, signal.candidate.sdpMid);
      }
      if (this.#remoteSdp !== undefined) return;
      this.#remoteSdp = signal.sdp;
      this.connection.setRemoteDescription(signal.sdp, signal.type);
    } catch {
      // Another candidate may do, but there is only one description.
      if ('sdp' in signal) this.close();
    }
  }

  send(packet: Buffer): void {
    try {
      if (this.#state !== 'open' || !this.#channel || this.#channel.bufferedAmount() > MAX_BUFFERED_BYTES) {
        return;
      }
      this.#channel.sendMessage(cloak(packet).toString('base64'));
    } catch {
      this.close();
    }
  }

  close(): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    this.#stopTimers();
    this.#channel?.close();
    this.connection.close();
    this.listener.closed();
  }

  #signal(signal: WebRtcSignal): void {
    if (this.#state !== 'opening') return;
    this.#sent.push(signal);
    this.listener.signal(signal);
  }

  #addCandidate(candidate: string, mid: string): void {
    if (
      this.#remoteSdp === undefined ||
      this.#candidates.has(candidate) ||
      this.#candidates.size >= MAX_CANDIDATES
    ) {
      return;
    }
    this.#candidates.add(candidate);
    this.connection.addRemoteCandidate(candidate, mid);
  }

  #useChannel(channel: DataChannel): void {
    if (this.#state === 'closed') return channel.close();
    this.#channel = channel;
    channel.onMessage((message) => {
      if (
        this.#state === 'closed' ||
        typeof message !== 'string' ||
        message.length > MAX_MESSAGE_CHARACTERS
      ) {
        return;
      }
      const packet = decloakInPlace(Buffer.from(message, 'base64'));
      if (packet) this.listener.packet(packet);
    });
    channel.onClosed(() => this.close());
    channel.onOpen(() => this.#open());
    if (channel.isOpen()) this.#open();
  }

  #open(): void {
    if (this.#state !== 'opening') return;
    this.#state = 'open';
    this.#stopTimers();
    this.listener.opened();
  }

  #stopTimers(): void {
    clearInterval(this.#resending);
    clearTimeout(this.#deadline);
  }
}
