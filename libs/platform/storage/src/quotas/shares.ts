import type { Name } from '@waystation/crypto';
import { type Engine, EngineFullError } from '@waystation/engine';
import type { StorageSettings } from '../settings.js';
import { type Accounts, COLUMN } from './accounts.js';
import type { Receipt } from './receipt.js';
import { type Columns, ROOMY_TALLY_AGE_MS, StoragePool, totalOf } from './storage-pool.js';
import type { CachedTally, TallyCache } from './tally-cache.js';

export const DEFAULT_CAPACITY_BYTES = 1024 ** 3;
/** How stale a tally may be when it refuses: the owner may just have deleted mail on another replica. */
const FULL_TALLY_AGE_MS = 25;
/** Whatever the settings, a holder that is alone in a pool may take half of it. */
const LEAST_LONE_SHARE = 0.5;
/** This much of a pool is kept for light holders, since heavy ones that come in turn would halve it to nothing. */
const KEPT_SHARE = 1 / 8;
const LIGHT_HOLDER = { leastBytes: 8192, shareOfFree: 1 / 64 };
/** An address's first message may be larger than that, since addresses cost more than identities. */
const NEW_ADDRESS_SHARE_OF_FREE = 1 / 8;
/** A sender that holds less than this is served even from a heavy address: it may be a phone behind a carrier. */
const LIGHT_SENDER = { leastBytes: 8192, share: 1 / 256 };
/** This much of a pool is closed to heavy addresses altogether, since identities cost little. */
const LIGHT_ADDRESSES_SHARE = 1 / 4;

/** A request for room. A whole file is judged as its last chunk would be. */
export interface Claim {
  readonly receipt: Receipt;
  readonly bytes: number;
  readonly isWholeFile?: boolean;
}

interface Room {
  readonly limit: number;
  readonly free: number;
  /** The part that a holder may take while it is alone. */
  readonly loneShare: number;
}

/** Whether a holder leaves enough for lighter ones. At a lone share of a half it may hold as much as stays free. */
function leavesRoom(held: number, { limit, free, loneShare }: Room, { bytes, isWholeFile }: Claim): boolean {
  if (bytes > free) return false;
  if (held + bytes <= Math.max(LIGHT_HOLDER.leastBytes, free * LIGHT_HOLDER.shareOfFree)) return true;
  if (free - bytes < limit * Math.min(KEPT_SHARE, 1 - loneShare)) return false;
  return (held === 0 && !isWholeFile) || (held + bytes) * (1 - loneShare) <= (free - bytes) * loneShare;
}

const loneShareOf = (ratio: number): number => Math.min(1, Math.max(LEAST_LONE_SHARE, ratio));

/** Decides whether there is room for more mail: in the capacity, and in the shares that keep anyone from filling it. */
export class Shares {
  readonly pools: Record<'mail' | 'files' | 'strangers', StoragePool>;
  /** The part of an address's share that one sender may take while it is alone there. */
  readonly #loneSenderShare: number;

  constructor(
    private readonly engine: Engine,
    private readonly tallies: TallyCache,
    accounts: Accounts,
    private readonly settings: StorageSettings,
  ) {
    const { senderShare, addressShare, fileShare, strangerShare } = settings;
    this.#loneSenderShare = loneShareOf(senderShare / addressShare);
    this.pools = {
      mail: new StoragePool(tallies, {
        account: accounts.all,
        limit: () => this.capacityBytes,
        heldBy: totalOf,
        loneShare: loneShareOf(addressShare / 100),
      }),
      files: new StoragePool(tallies, {
        account: accounts.files,
        limit: () => this.#bytesOf(fileShare),
        heldBy: (address) => address.valueIn(COLUMN.files),
        loneShare: loneShareOf(addressShare / fileShare),
      }),
      strangers: new StoragePool(tallies, {
        account: accounts.strangers,
        limit: () => this.#bytesOf(strangerShare),
        heldBy: (address) => address.valueIn(COLUMN.strangers),
        loneShare: loneShareOf(addressShare / 100),
      }),
    };
  }

  /** What `--capacity` says, or less if the memory cannot hold that. */
  get capacityBytes(): number {
    const { roomBytes } = this.engine;
    return Math.min(this.settings.capacity ?? roomBytes ?? DEFAULT_CAPACITY_BYTES, roomBytes ?? Infinity);
  }

  /** The most that one sender can hold in files, on an empty relay. */
  get fileRoomBytes(): number {
    const { rateLimits, senderShare, addressShare, fileShare } = this.settings;
    return this.#bytesOf(rateLimits ? Math.min(senderShare, addressShare, fileShare) : 100);
  }

  /** Reads again the tallies that are too old to judge this claim by. */
  refresh(claim: Claim): Promise<unknown> | undefined {
    const maxAgeMs = this.#obstacleTo(claim) ? FULL_TALLY_AGE_MS : ROOMY_TALLY_AGE_MS;
    const tallies = [
      ...this.#poolsOf(claim.receipt).map(({ tally }) => tally),
      ...this.#holdersOf(claim.receipt),
    ];
    const stale = tallies.filter(({ ageMs }) => ageMs > maxAgeMs);
    return stale.length > 0 ? Promise.all(stale.map((tally) => tally.sync())) : undefined;
  }

  /** Throws `EngineFullError` unless the claim fits now. */
  expectRoom(claim: Claim): void {
    const obstacle = this.#obstacleTo(claim);
    if (!obstacle) return;
    if (obstacle === 'neighbours') this.pools.mail.lightRefusals++;
    else if (obstacle !== 'own share' && !claim.isWholeFile) this.noteRefusal(claim.receipt, obstacle);
    throw new EngineFullError('The relay or a share of it is full.');
  }

  noteRefusal(receipt: Receipt, pool = this.pools.mail): void {
    const [, address] = this.#holdersOf(receipt);
    if (address) pool.noteRefusal(address);
  }

  noteHolder(account: Name, columns: Columns = this.tallies.get(account)): void {
    const { mail, files, strangers } = this.pools;
    for (const pool of [mail, files, strangers]) pool.noteHolder(account, columns);
  }

  /** How many of the sender's and the address's tallies do not exist yet. */
  newTallies(receipt: Receipt): number {
    return this.#holdersOf(receipt).filter((holder) => totalOf(holder) === 0).length;
  }

  #obstacleTo(claim: Claim): StoragePool | 'own share' | 'neighbours' | undefined {
    const { receipt, bytes } = claim;
    const [sender, address] = this.#holdersOf(receipt);
    if (!sender || !address) {
      const { mail } = this.pools;
      return totalOf(mail.tally) + bytes > mail.limit ? mail : undefined;
    }
    const senderBytes = totalOf(sender);
    const addressBytes = totalOf(address);
    if (senderBytes + bytes > this.#bytesOf(this.settings.senderShare)) return 'own share';
    const addressLimit = this.#bytesOf(this.settings.addressShare);
    const atAddress = {
      limit: addressLimit,
      free: addressLimit - addressBytes,
      loneShare: this.#loneSenderShare,
    };
    if (!leavesRoom(Math.min(senderBytes, addressBytes), atAddress, claim)) {
      return senderBytes + bytes <= LIGHT_HOLDER.leastBytes ? 'neighbours' : 'own share';
    }
    return this.#poolsOf(receipt).find((pool) => !this.#admits(pool, claim, address, senderBytes));
  }

  #admits(pool: StoragePool, claim: Claim, address: Columns, senderBytes: number): boolean {
    const { bytes } = claim;
    const room = this.#roomIn(pool, bytes);
    const held = pool.terms.heldBy(address);
    if (leavesRoom(held, room, claim)) return true;
    if (held === 0 && bytes <= room.free * NEW_ADDRESS_SHARE_OF_FREE) return true;
    const isLightSender =
      senderBytes + bytes <= Math.max(LIGHT_SENDER.leastBytes, pool.limit * LIGHT_SENDER.share);
    return isLightSender && room.free - bytes >= room.limit * LIGHT_ADDRESSES_SHARE;
  }

  /** The store's own guard may leave less than the capacity does. */
  #roomIn(pool: StoragePool, bytes: number): Room {
    const used = totalOf(pool.tally);
    const storeFree = pool === this.pools.mail ? this.engine.freeBytesFor(bytes) : Infinity;
    const free = Math.min(pool.limit - used, storeFree);
    return { limit: used + free, free, loneShare: pool.terms.loneShare };
  }

  #poolsOf({ hasShares, isFile, toStranger }: Receipt): StoragePool[] {
    const pools = [this.pools.mail];
    if (hasShares && isFile) pools.push(this.pools.files);
    if (hasShares && toStranger) pools.push(this.pools.strangers);
    return pools;
  }

  #holdersOf({ hasShares, sender, address }: Receipt): [] | [sender: CachedTally, address: CachedTally] {
    return hasShares && sender && address ? [this.tallies.get(sender), this.tallies.get(address)] : [];
  }

  #bytesOf(percent: number): number {
    return (this.capacityBytes * percent) / 100;
  }
}
