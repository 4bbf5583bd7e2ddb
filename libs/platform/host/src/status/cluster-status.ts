import { hostname } from 'node:os';
import { Inject, Injectable, type OnApplicationBootstrap, type OnApplicationShutdown } from '@nestjs/common';
import { Engine, TOPICS } from '@waystation/engine';
import { Health, Log, Metrics } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import { KNOWN_ROLES, type Role } from '../role.js';
import type { HostSettings } from '../settings.js';
import { type StatusReport, reportMessage } from './report.js';
import { Sampler } from './sampler.js';
import { REPORT_INTERVAL_MS, STOPPED, StatusHistory } from './status-history.js';
import type { StatusView } from './view.js';

/** Every replica is on the roster under this name, whatever its roles. */
const STATUS_ROLE = 'status';
/** The delay of the first report: short enough that the page is not empty for whoever follows the link in the banner. */
const FIRST_REPORT_MS = 250;

/** Tells every replica how this one is doing and hears from them, so that any admin port can show them all. */
@Injectable()
export class ClusterStatus implements OnApplicationBootstrap, OnApplicationShutdown {
  readonly #history: StatusHistory;
  readonly #sampler: Sampler;
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(
    @Inject(SETTINGS) private readonly settings: HostSettings,
    @Inject(KNOWN_ROLES) knownRoles: readonly Role[],
    private readonly engine: Engine,
    private readonly health: Health,
    private readonly log: Log,
    metrics: Metrics,
  ) {
    this.#history = new StatusHistory(engine.bus.self);
    this.#sampler = new Sampler(metrics);
    const drops = metrics.drops('status', ['bad_frame']);
    engine.bus.handle(TOPICS.status, (message, from) => {
      const report = reportMessage.decode(message);
      if (report) this.#history.receive(from, report, performance.now());
      else drops.count('bad_frame');
    });
    metrics.gaugeBy(
      'replicas',
      'Live replicas in the cluster, as this one hears them.',
      'role',
      knownRoles.map(({ name }) => name),
      (role) => this.#history.live(performance.now()).filter(({ roles }) => roles.includes(role)).length,
    );
  }

  view(): StatusView {
    return {
      engine: this.settings.redis ? 'redis' : 'embedded',
      ...this.#history.view(performance.now(), Date.now()),
    };
  }

  async onApplicationBootstrap(): Promise<void> {
    this.#timer = setTimeout(() => void this.#report(), FIRST_REPORT_MS);
    await this.engine.roster.join(STATUS_ROLE);
  }

  onApplicationShutdown(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
    this.#broadcast({ ...this.#describe(), status: STOPPED, readings: {}, drops: {} });
  }

  async #report(): Promise<void> {
    try {
      const sample = await this.#sampler.sample(performance.now());
      if (!this.#stopped) this.#broadcast({ ...this.#describe(), ...sample });
      this.#history.record(performance.now());
    } catch (error) {
      this.log.fault('host', 'A status report failed.', error);
    }
    if (!this.#stopped) this.#timer = setTimeout(() => void this.#report(), REPORT_INTERVAL_MS);
  }

  #describe(): Omit<StatusReport, 'readings' | 'drops'> {
    return {
      name: `${hostname()}/${process.pid}`,
      roles: this.settings.roles,
      uptimeSeconds: Math.floor(process.uptime()),
      ...this.health.readiness(),
    };
  }

  #broadcast(report: StatusReport): void {
    const { bus, roster } = this.engine;
    // Not by way of the bus, so that the page still shows this replica while Redis is unavailable.
    this.#history.receive(bus.self, report, performance.now());
    if (this.engine.problems().length > 0) return;
    const message = reportMessage.encode(report);
    for (const replica of roster.members(STATUS_ROLE)) {
      if (replica !== bus.self) bus.send(replica, TOPICS.status, message);
    }
  }
}
