export interface Jobs {
  /** Runs `task` at this interval, each time on just one of the replicas that asked for it. */
  repeat(name: string, everyMs: number, task: () => Promise<void>): void;
}
