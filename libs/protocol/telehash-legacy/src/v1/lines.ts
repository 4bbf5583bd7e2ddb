import { type DhtAddress, hostOf } from '../dht/address.js';
import type { DhtDropReason, DhtIo } from '../dht/node.js';
import { ReflectionBudget } from '../dht/reflection-budget.js';
import { V1Line } from './line.js';
import { MAX_TELEX_BYTES } from './telex.js';

const MAX_UNPROVEN_LINES = 4096;
const MAX_LINES_PER_HOST = 256;

/** Who pays for a telex: the recipient, whoever named it, or nobody, for a seed or a proven line. */
export type TelexPayer = 'recipient' | DhtAddress | 'nobody';

/** Holds every line, and is the only way out, so that no telex escapes the window or the budget. */
export class V1Lines {
  readonly budget = new ReflectionBudget();
  readonly proven = new Map<string, V1Line>();
  /** Unproven lines are kept apart, so that forged senders push out only each other. */
  readonly unproven = new Map<string, V1Line>();
  now = 0;
  private readonly linesPerHost = new Map<string, number>();

  constructor(
    private readonly io: DhtIo,
    private readonly maxLines: number,
  ) {}

  get(name: string): V1Line | undefined {
    return this.proven.get(name) ?? this.unproven.get(name);
  }

  open(address: DhtAddress, theirRing?: number): V1Line {
    if (this.unproven.size >= MAX_UNPROVEN_LINES) {
      const [oldest = ''] = this.unproven.keys();
      this.unproven.delete(oldest);
    }
    const line = new V1Line(address, this.now, theirRing);
    this.unproven.set(line.name, line);
    return line;
  }

  /** False when there is no room for another proven line. */
  promote(line: V1Line): boolean {
    const fromHost = this.linesPerHost.get(hostOf(line.address)) ?? 0;
    if (this.proven.size >= this.maxLines || fromHost >= MAX_LINES_PER_HOST) return this.refuse('table_full');
    this.linesPerHost.set(hostOf(line.address), fromHost + 1);
    this.unproven.delete(line.name);
    this.proven.set(line.name, line);
    line.proven = true;
    return true;
  }

  close({ name, address }: V1Line): void {
    this.unproven.delete(name);
    if (!this.proven.delete(name)) return;
    const host = hostOf(address);
    const left = (this.linesPerHost.get(host) ?? 1) - 1;
    if (left > 0) this.linesPerHost.set(host, left);
    else this.linesPerHost.delete(host);
  }

  send(line: V1Line, fields: object, payer: TelexPayer): boolean {
    const bytes = line.encode(fields);
    if (bytes.length > MAX_TELEX_BYTES) return this.refuse('too_large');
    if (!line.hasRoomFor(bytes.length)) return this.refuse('over_window');
    const refusal = this.charge(payer, line.address, bytes.length);
    if (refusal) return this.refuse(refusal);
    line.countSent(bytes.length);
    this.io.send(bytes, line.address);
    return true;
  }

  drop(reason: DhtDropReason): void {
    this.io.drop?.(reason);
  }

  /** Counts a drop, for a caller that gives false on failure. */
  refuse(reason: DhtDropReason): false {
    this.drop(reason);
    return false;
  }

  private charge(payer: TelexPayer, to: DhtAddress, bytes: number): DhtDropReason | undefined {
    if (payer === 'nobody') return undefined;
    if (payer === 'recipient') return this.budget.spend(to, bytes) ? undefined : 'over_budget';
    return this.budget.firstContact(payer, to, bytes, this.now);
  }
}
