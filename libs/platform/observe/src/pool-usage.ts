/** A holder counts as light while it has at most this share of a pool. */
export const LIGHT_SHARE = 0.01;

/** How a shared pool is used. It names no holder. */
export interface PoolUsage {
  readonly limit: number;
  readonly used: number;
  readonly heaviestAmount: number;
  /** How often a light holder has been refused, which means that the pool is too small. */
  readonly lightRefusals: number;
}
