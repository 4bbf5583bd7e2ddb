// Every token that is new to this router gets a pending link with fresh keys of ours, whether it is a stranger,
// a restart or a replay. Only the real endpoint can go on to use those keys, so a replay moves nothing.
import { type Greeting, type Self, type Token, senderTokenOf } from '@waystation/telehash';
import type { Address, Presence } from '@waystation/telehash-cluster';
import { Link } from './link.js';
import type { RouterParts } from './parts.js';

/** New handshakes that may wait for the store at once. */
const MAX_GREETINGS = 1024;
/** Most endpoints open a channel as soon as they are answered, which saves the probe. */
const PROBE_DELAY_MS = 300;

export class Handshakes {
  #greetings = 0;

  constructor(
    private readonly self: Self,
    private readonly parts: RouterParts,
    /** Told of a link that has an approach to follow up. */
    private readonly watch: (link: Link) => void,
  ) {}

  /** A handshake that was `handedOver` is not handed on again. */
  receive(message: Buffer, from: Address, handedOver: boolean): void {
    const { links, drops } = this.parts;
    const token = senderTokenOf(message);
    const link = links.withRemoteToken(token);
    if (link) return this.#continue(link, message, from);
    if (this.#greetings >= MAX_GREETINGS) return drops.count('handshake_backlog');
    // Stock peers also send us handshakes that are meant for each other.
    const greeting = this.self.open(message);
    if (!greeting) return drops.count('unreadable_handshake');
    void this.#greet(greeting, token, Buffer.from(message), from, handedOver);
  }

  async #greet(
    greeting: Greeting,
    token: Token,
    message: Buffer,
    from: Address,
    handedOver: boolean,
  ): Promise<void> {
    const { links, registry, routers, gateways, drops, limits } = this.parts;
    const endpoint = registry.endpointOf(greeting.remote.hashname);
    this.#greetings++;
    // Without the store, an endpoint is treated as a stranger, which only costs it a new exchange.
    const presence = await registry.presences.get(endpoint).catch(() => undefined);
    this.#greetings--;

    const meanwhile = links.withRemoteToken(token);
    if (meanwhile) return this.#continue(meanwhile, message, from);
    if (!handedOver && presence && this.#isHeldElsewhere(presence, token)) {
      return routers.send(presence.router, 'handover', { from, packet: message });
    }
    if (links.liveCount >= limits.maxLinks && !links.liveTo(endpoint)) return drops.count('link_limit');

    const nowMs = Date.now();
    const exchange = this.self.exchange(greeting.remote, presence?.atCeiling);
    if (!exchange?.receiveHandshake(message, nowMs, greeting.sender)) return drops.count('forged_handshake');
    const link = new Link(exchange, token, endpoint, nowMs, gateways);
    if (!links.addPending(link)) drops.count('handshake_backlog');
    this.#respond(link, message, from, { answer: true, fresh: true });
    for (const approach of link.approaches ?? []) approach.soleWitness = true;
  }

  #isHeldElsewhere({ router, endpointToken }: Presence, token: Token): boolean {
    return (
      endpointToken === token && router !== this.parts.replica && this.parts.routers.members.includes(router)
    );
  }

  #continue(link: Link, message: Buffer, from: Address): void {
    const outcome = link.exchange.receiveHandshake(message, Date.now());
    if (!outcome) return this.parts.drops.count('forged_handshake');
    this.#respond(link, message, from, outcome);
    if (link.address && link.exchange.at > link.atCeiling) link.saveAtMs = 0;
  }

  #respond(
    link: Link,
    message: Buffer,
    from: Address,
    { answer, fresh }: { answer: boolean; fresh: boolean },
  ): void {
    const nowMs = Date.now();
    const lastApproach = link.approaches?.at(-1);
    const approach = link.heardFrom(from, message, nowMs);
    if (approach) {
      // A copy of a handshake that we have seen is no sign that its endpoint has moved.
      if (fresh || !link.address) approach.probeFrom(nowMs + (link.address ? 0 : PROBE_DELAY_MS));
      // A copy that came first from elsewhere must not use up the real endpoint's answer.
      answer ||= !link.address && link.approaches?.at(-1) !== lastApproach;
      for (const other of link.approaches ?? []) if (answer && other !== approach) other.soleWitness = false;
      this.parts.gateways.send(from.gateway, 'expect', { token: link.exchange.token });
      this.watch(link);
    }
    if (answer && !link.send(link.exchange.handshake(), approach)) this.parts.drops.count('unproved_address');
  }
}
