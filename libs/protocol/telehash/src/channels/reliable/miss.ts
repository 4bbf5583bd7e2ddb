// A `miss` list: each missing seq as its distance from the one before, starting at `ack`, then the window's edge.
import { isWhole } from '../../encoding/lob.js';
import { MAX_ID } from '../channel.js';

export interface MissList {
  /** In rising order. */
  readonly missing: number[];
  /** The highest seq that the receiver has room for. */
  readonly edge: number;
}

export function encodeMiss(ack: number, { missing, edge }: MissList): number[] {
  return [...missing, edge].map((seq, i) => seq - (missing[i - 1] ?? ack));
}

export function decodeMiss(ack: number, deltas: unknown): MissList | undefined {
  if (!Array.isArray(deltas) || !deltas.every((delta) => isWhole(delta, 0, MAX_ID))) return undefined;
  let seq = ack;
  const missing = deltas.map((delta) => {
    seq += delta;
    return seq;
  });
  const edge = missing.pop();
  return edge === undefined ? undefined : { missing, edge };
}
