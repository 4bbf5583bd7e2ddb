import { type BeforeApplicationShutdown, Inject, Injectable } from '@nestjs/common';
import { RateLimiter } from '@waystation/net';
import { Health, Log, Refusal } from '@waystation/observe';
import { isFeedId } from '@waystation/scuttlebutt';
import { SETTINGS } from '@waystation/settings';
import type { RoomSettings } from '../settings.js';
import { Aliases } from './aliases.js';
import { Invites } from './invites.js';
import { ROLE } from '../drops.js';
import { Membership, type MembershipListener } from './membership.js';
import { STORE_FAILURE_MESSAGE, isStoreFailure, roomRefusal } from './refusal.js';
import { ReplicaQueries } from './replica-queries.js';
import { BrowserSessions } from './sign-in/browser-sessions.js';
import { SignIn } from './sign-in/sign-in.js';

/** How often the members are read again, to catch a change whose announcement was lost. */
const SYNC_INTERVAL_MS = 1000;
/** The most of an app's solution that is passed on. A real one has at most 100 characters. */
const MAX_SOLUTION_LENGTH = 200;
const MEMBERS_PER_ITEM = 100;
/** How often one id may call. Limited, since each call reaches a store. */
const CALL_RATE = { perSecond: 1, burst: 30 };
/** How fast one address may register aliases. Limited, since ids cost nothing in an open room, and aliases never expire. */
const ALIAS_RATE = { perSecond: 100 / 86_400, burst: 1000 };

export interface RoomAddress {
  readonly id: string;
  /** The address, in multiserver form. */
  readonly address: string;
}

/** Makes an async call on a connection of `id` to this replica. Undefined if there is none. */
export type CallPeer = (id: string, method: string, args: unknown[]) => Promise<unknown> | undefined;

/** `address` is from `addressGroup`. */
type CommunityCall = (caller: string, args: readonly unknown[], address: string) => Promise<unknown>;

/** The room's rules and records. Questions about an id are answered from memory. */
@Injectable()
export class Community implements BeforeApplicationShutdown {
  room: RoomAddress = { id: '', address: '' };
  /** Where the pages are, once they are served. */
  webUrl = '';
  readonly #limiter: RateLimiter;
  readonly #newAliases: RateLimiter;
  #timer: NodeJS.Timeout | undefined;

  /** The async methods that every connection has. An error's message is fit for the caller. */
  readonly calls: Readonly<Record<string, CommunityCall>> = {
    'room.registerAlias': this.#call(async (caller, [name = '', signature = ''], address) => {
      if (this.#newAliases.take(address) > 0) {
        throw roomRefusal('Too many aliases from this address. Try again later.');
      }
      await this.aliases.register(this.room.id, caller, name, signature).catch((error: unknown) => {
        this.#newAliases.charge(address, -1);
        throw error;
      });
      return `${this.webUrl}/alias/${name}`;
    }),
    'room.revokeAlias': this.#call((caller, [name = '']) => this.aliases.revoke(name, caller)),
    'room.listAliases': this.#call(async (_caller, [id = '']) => {
      if (!isFeedId(id)) throw roomRefusal('The argument must be a feed id.');
      return this.aliases.of(id);
    }),
    'httpAuth.sendSolution': this.#call((caller, [sc = '', cc = '', solution = '']) =>
      this.signIn.solve(this.room.id, caller, sc, cc, solution),
    ),
    'httpAuth.invalidateAllSolutions': this.#call((caller) => this.sessions.endAll(caller)),
  };

  /** The source methods. Each gives its items and ends, or throws. */
  readonly sources: Readonly<Record<string, (caller: string) => Iterable<unknown>>> = {
    'room.members': (caller) => {
      this.#checkRate(caller);
      if (!this.membership.isMember(caller)) throw roomRefusal('Only members may list the members.');
      const members = this.membership.list('member').map((id) => ({ id }));
      return Array.from({ length: Math.ceil(members.length / MEMBERS_PER_ITEM) }, (_, i) =>
        members.slice(i * MEMBERS_PER_ITEM, (i + 1) * MEMBERS_PER_ITEM),
      );
    },
  };

  constructor(
    @Inject(SETTINGS) private readonly settings: RoomSettings,
    readonly membership: Membership,
    readonly invites: Invites,
    readonly aliases: Aliases,
    readonly sessions: BrowserSessions,
    readonly signIn: SignIn,
    private readonly replicas: ReplicaQueries,
    health: Health,
    private readonly log: Log,
  ) {
    this.#limiter = new RateLimiter(settings.rateLimits ? CALL_RATE : undefined);
    this.#newAliases = new RateLimiter(settings.rateLimits ? ALIAS_RATE : undefined);
    this.replicas.answer('changed', () => this.#sync().then(() => undefined));
    health.check('unready', () => (this.membership.known ? [] : ["the room's members are not yet read"]));
  }

  get name(): string {
    return this.settings.ssbRoomName ?? this.settings.publicHost;
  }

  /** Call once, when the room's address is known. Until then nobody may connect. */
  async open(room: RoomAddress, callPeer: CallPeer): Promise<void> {
    this.room = room;
    this.replicas.answer('solve', async ([id = '', ...challenges]) => {
      const solution = await callPeer(id, 'httpAuth.requestSolution', challenges);
      return typeof solution === 'string' ? solution.slice(0, MAX_SOLUTION_LENGTH) : undefined;
    });
    await this.replicas.join();
    await this.#sync();
    this.#timer = setInterval(() => void this.#sync(), SYNC_INTERVAL_MS).unref();
  }

  beforeApplicationShutdown(): Promise<void> {
    clearInterval(this.#timer);
    return this.replicas.leave();
  }

  mayConnect(id: string): boolean {
    return this.membership.mayConnect(id);
  }

  /** Whether an id may be an attendant, and so see the others and be the target of tunnels. */
  mayAttend(id: string): boolean {
    return this.membership.isMember(id);
  }

  /** A guest may call a member, which is how an alias is used. */
  mayTunnel(origin: string, target: string): boolean {
    return this.mayConnect(origin) && this.mayAttend(target);
  }

  /** Adds a listener for when the answers above may have changed. */
  onChange(listener: MembershipListener): void {
    this.membership.onChange(listener);
  }

  /** The answer to `room.metadata`. */
  metadata(caller: string): { name: string; membership: boolean; features: string[] } {
    const features = ['tunnel', 'room2', 'httpAuth', 'httpInvite'];
    if (this.membership.mode === 'open') features.push('room1');
    if (this.aliases.offered) features.push('alias');
    return { name: this.name, membership: this.mayAttend(caller), features };
  }

  async #sync(): Promise<void> {
    try {
      await this.membership.sync();
    } catch (error) {
      if (!isStoreFailure(error)) this.log.fault(ROLE, "Cannot read the room's members.", error);
    }
  }

  #checkRate(caller: string): void {
    if (this.#limiter.take(caller) > 0) throw roomRefusal('Too many calls. Try again shortly.');
  }

  /** Wraps a method that takes only text. One that gives nothing answers `true`. */
  #call(method: (caller: string, texts: string[], address: string) => Promise<unknown>): CommunityCall {
    return async (caller, args, address) => {
      this.#checkRate(caller);
      const texts = args.map((one) => (typeof one === 'string' ? one : ''));
      try {
        return (await method(caller, texts, address)) ?? true;
      } catch (error) {
        if (error instanceof Refusal) throw error;
        if (!isStoreFailure(error)) this.log.fault(ROLE, 'A call to the room failed.', error);
        throw roomRefusal(STORE_FAILURE_MESSAGE);
      }
    };
  }
}
