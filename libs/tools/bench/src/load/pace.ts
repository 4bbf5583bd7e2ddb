import { messageOf } from '@waystation/settings';
import type { Workload } from '../scenarios/scenario.js';

/** Ends at whichever limit comes first. */
export interface Pace {
  readonly ms: number;
  readonly operations: number;
  /** Operations a second. Without it the loop is closed. */
  readonly rate: number | undefined;
  /** Delays the schedule by this part of one interval, so that workers take turns and do not send together. */
  readonly phase?: number;
}

export interface OutcomeListener {
  done(latencyMs: number): void;
  failed(reason: string): void;
}

/**
 * In a closed loop a lane starts an operation when its last one ends. In an open loop operations fall due on a
 * schedule, and their latency runs from then, so that a stall counts against every operation that it delayed.
 * Gives the number that fell due and never found a free lane.
 */
export async function drive(
  workload: Workload,
  lanes: number,
  pace: Pace,
  outcomes: OutcomeListener,
): Promise<number> {
  const startAt = performance.now();
  const endAt = startAt + pace.ms;
  const { rate, phase = 0 } = pace;
  const total = Math.min(pace.operations, rate ? Math.ceil((rate * pace.ms) / 1000 - phase) : Infinity);
  let started = 0;

  async function runLane(lane: number): Promise<void> {
    for (let now = performance.now(); started < total && now < endAt; now = performance.now()) {
      const dueAt = rate ? startAt + ((started + phase) * 1000) / rate : now;
      started++;
      while (performance.now() < dueAt) await sleep(dueAt - performance.now());
      try {
        await workload.operate(lane);
        outcomes.done(performance.now() - dueAt);
      } catch (error) {
        outcomes.failed(messageOf(error));
        // A failure may have involved no I/O, and timers need their turn.
        await new Promise(setImmediate);
      }
    }
  }

  await Promise.all(Array.from({ length: lanes }, (_, lane) => runLane(lane)));
  if (!rate) return 0;
  if (total < pace.operations) await sleep(endAt - performance.now());
  return total - started;
}

const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, Math.max(0, ms)));
