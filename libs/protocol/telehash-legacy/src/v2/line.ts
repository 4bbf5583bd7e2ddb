import type { Packet } from '@waystation/telehash';
import { type DhtAddress, formatAddress } from '../dht/address.js';
import type { LineChannels } from './channels.js';
import type { LineKeys } from './wire/line-cipher.js';
import type { OpenOffer } from './wire/open.js';

const REMEMBERED_IVS = 64;
/** How long a direct route must be silent before a relay may replace it. */
const DIRECT_SILENCE_MS = 10_000;

/** Where packets come from or go to. With `relay`, the address is that of the node that relays. */
export interface V2Route {
  readonly address: DhtAddress;
  readonly relay?: { readonly via: V2Line; readonly c: string };
}

export function routeKey({ address, relay }: V2Route): string {
  return relay ? relay.via.id : formatAddress(address);
}

/** A `path` request whose random channel id was sent on one route only, so that its answer proves that route. */
export interface PathChallenge {
  readonly c: string;
  readonly route: V2Route;
  sentAtMs: number;
}

/** What we hold for one other hashname. */
export class V2Line {
  remote: { readonly at: number; readonly lineId: string; readonly keys: LineKeys } | undefined;
  /** The route in use, set only once a challenge has proved it. */
  route: V2Route | undefined;
  /** Of `route`: whose share of the table it takes. */
  host = '';
  challenges: PathChallenge[] = [];
  /** Packets that came before the proof. */
  held: { packet: Packet; route: V2Route }[] = [];
  channels: LineChannels | undefined;

  /** When the last packet came on `route`; before the proof, when the line was begun. */
  heardAtMs: number;
  /** Since when a question has been waiting for any sign of life. */
  waitingSinceMs: number | undefined;
  pingedAtMs = -Infinity;
  introducedAtMs = -Infinity;
  /** Our last answer to a repeated `open`, and how many there have been. */
  reopened = { atMs: -Infinity, route: '', count: 0 };
  /** When its last few relay packets were passed on. */
  relayedAtMs: number[] = [];

  /** The `link` channels, as begun by each side. */
  ownLink: string | undefined;
  remoteLink: string | undefined;
  linkSentAtMs = -Infinity;
  /** Whether it offers itself for lookups. Undefined until it has spoken on a link. */
  seed: boolean | undefined;

  readonly #ivs = new Set<unknown>();

  constructor(
    /** The hashname. */
    readonly id: string,
    readonly der: Buffer,
    readonly offer: OpenOffer,
    nowMs: number,
  ) {
    this.heardAtMs = nowMs;
  }

  /** Its proved address, unless it is relayed. */
  get address(): DhtAddress | undefined {
    return this.route?.relay ? undefined : this.route?.address;
  }

  isOn(route: V2Route): boolean {
    return this.route !== undefined && routeKey(this.route) === routeKey(route);
  }

  wouldMoveTo(route: V2Route, nowMs: number): boolean {
    if (this.isOn(route)) return false;
    return !route.relay || !this.address || nowMs - this.heardAtMs >= DIRECT_SILENCE_MS;
  }

  /** False for a recent repeat. */
  noteIv(iv: unknown): boolean {
    if (this.#ivs.has(iv)) return false;
    this.#ivs.add(iv);
    const [oldest] = this.#ivs;
    if (this.#ivs.size > REMEMBERED_IVS) this.#ivs.delete(oldest);
    return true;
  }
}
