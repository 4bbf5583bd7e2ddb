import { Certificate } from './certificate.js';
import type { Directory } from './directory.js';
import { Drain } from './drain.js';
import type { Log } from './log.js';
import type { Metrics } from './metrics.js';
import { Proxies } from './proxies.js';
import type { Settings } from './settings/schema.js';

/** What all the public ports of a process share. */
export class Edge {
  readonly drain = new Drain();
  readonly proxies: Proxies;
  #certificate: Certificate | undefined;

  constructor(
    private readonly settings: Settings,
    readonly directory: Directory,
    private readonly log: Log,
    metrics: Metrics,
  ) {
    this.proxies = new Proxies(settings);
    metrics.gauge(
      'tls_reload_failed',
      'Whether the TLS files are unfit, so that an older pair is in use.',
      () => Number(this.#certificate?.reloadFailed ?? false),
    );
    metrics.gauge(
      'tls_expiry_timestamp_seconds',
      'When the certificate in use expires, or 0 without one.',
      () => (this.#certificate?.expiresAtMs ?? 0) / 1000,
    );
  }

  /** Loaded on first use, so that a role with no public port needs no copy of the key. */
  get certificate(): Certificate | undefined {
    const { tlsCert: cert, tlsKey: key } = this.settings;
    if (this.#certificate || !cert || !key) return this.#certificate;
    return (this.#certificate = new Certificate({ cert, key }, this.log));
  }
}
