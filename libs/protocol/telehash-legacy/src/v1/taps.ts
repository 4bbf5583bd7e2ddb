import { type DhtAddress, hostOf, ofHeaviestHost } from '../dht/address.js';
import { type Signals, type TapRule, isEnd } from './telex.js';

/** The most taps on one end. It bounds the copies of one signal, and the rules tried on it. */
export const MAX_TAPS_PER_END = 32;
const ANY_END = '';

export function matches(rules: readonly TapRule[], signals: Signals): boolean {
  return rules.some(
    ({ is = {}, has = [] }) =>
      has.every((name) => name in signals) && Object.keys(is).every((name) => signals[name] === is[name]),
  );
}

export function endOfRule({ is }: TapRule): string {
  return isEnd(is?.['+end']) ? is['+end'] : ANY_END;
}

/** The one tap of each listener, indexed by the ends that its rules name. */
export class Taps<Listener extends { readonly address: DhtAddress }> {
  private readonly rules = new Map<Listener, readonly TapRule[]>();
  private readonly byEnd = new Map<string, Set<Listener>>();

  get size(): number {
    return this.rules.size;
  }

  /** Replaces the listener's tap. False when a rule was left out because its end has too many. */
  set(listener: Listener, rules: readonly TapRule[]): boolean {
    this.remove(listener);
    const kept = rules.filter((rule) => this.makeRoom(endOfRule(rule), listener));
    for (const end of kept.map(endOfRule)) {
      this.byEnd.set(end, (this.byEnd.get(end) ?? new Set<Listener>()).add(listener));
    }
    if (kept.length > 0) this.rules.set(listener, kept);
    return kept.length === rules.length;
  }

  remove(listener: Listener): void {
    for (const end of this.rules.get(listener)?.map(endOfRule) ?? []) {
      const listeners = this.byEnd.get(end);
      listeners?.delete(listener);
      if (listeners?.size === 0) this.byEnd.delete(end);
    }
    this.rules.delete(listener);
  }

  /** On a full end, a host that has more taps than this one would have gives up its oldest. */
  private makeRoom(end: string, { address }: Listener): boolean {
    const listeners = this.byEnd.get(end);
    if (!listeners || listeners.size < MAX_TAPS_PER_END) return true;
    const own = [...listeners].filter((other) => hostOf(other.address) === hostOf(address));
    const heaviest = ofHeaviestHost(listeners, (other) => hostOf(other.address));
    const [oldest] = heaviest;
    if (!oldest || heaviest.length <= own.length + 1) return false;
    this.set(oldest, this.rules.get(oldest)?.filter((rule) => endOfRule(rule) !== end) ?? []);
    return true;
  }

  matching(signals: Signals, end = ANY_END): Listener[] {
    const candidates = new Set([...(this.byEnd.get(end) ?? []), ...(this.byEnd.get(ANY_END) ?? [])]);
    return [...candidates].filter((listener) => matches(this.rules.get(listener) ?? [], signals));
  }
}
