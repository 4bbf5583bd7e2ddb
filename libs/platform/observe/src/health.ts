export interface Readiness {
  readonly status: 'starting' | 'ready' | 'degraded' | 'unready' | 'draining';
  readonly problems: string[];
}

interface HealthCheck {
  readonly severity: 'degraded' | 'unready';
  readonly problems: () => string[];
}

/** Whether this process can serve its roles, and if not, why. */
export class Health {
  phase: 'starting' | 'serving' | 'draining' = 'starting';
  readonly #checks: HealthCheck[] = [];

  /** While `problems` names any, the process is `severity`. A degraded process still counts as ready. */
  check(severity: HealthCheck['severity'], problems: () => string[]): void {
    this.#checks.push({ severity, problems });
  }

  readiness(): Readiness {
    const failing = this.#checks
      .map(({ severity, problems }) => ({ severity, found: problems() }))
      .filter(({ found }) => found.length > 0);
    const problems = [...new Set(failing.flatMap(({ found }) => found))];
    if (this.phase !== 'serving') return { status: this.phase, problems };
    if (failing.some(({ severity }) => severity === 'unready')) return { status: 'unready', problems };
    return { status: failing.length > 0 ? 'degraded' : 'ready', problems };
  }
}

export const isReady = ({ status }: Readiness): boolean => status === 'ready' || status === 'degraded';
