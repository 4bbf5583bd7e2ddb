import type { BusDrop } from './bus.js';

/** How an engine reports what no caller is waiting to hear. */
export interface EngineObserver {
  warn(message: string): void;
  dropped(reason: BusDrop, count: number): void;
  /** A bus handler or a job threw. */
  failed(error: unknown): void;
}
