import type { Log, Metrics } from '@waystation/observe';
import { Drain } from './drain.js';
import { TrustedProxies } from './proxies/trusted-proxies.js';
import type { EdgeSettings } from './settings.js';
import { ReloadingCertificate } from './tls/reloading-certificate.js';
import type { ListenerDirectory } from './well-known/listener-directory.js';

/** What all the public ports of a process share. */
export class Edge {
  readonly drain = new Drain();
  readonly proxies: TrustedProxies;
  #certificate: ReloadingCertificate | undefined;

  constructor(
    private readonly settings: EdgeSettings,
    readonly directory: ListenerDirectory,
    private readonly log: Log,
    metrics: Metrics,
  ) {
    this.proxies = new TrustedProxies(settings);
    metrics.gauge(
      'tls_reload_failed',
      'Whether the TLS files are unfit, so that an older pair is in use.',
      () => Number(this.#certificate?.reloadFailed ?? false),
      'max',
    );
    metrics.gauge(
      'tls_expiry_timestamp_seconds',
      'When the certificate in use expires, or 0 without one.',
      () => (this.#certificate?.expiresAtMs ?? 0) / 1000,
      'max',
    );
  }

  /** Loaded on first use, so that a role with no public port needs no copy of the key. */
  get certificate(): ReloadingCertificate | undefined {
    const { tlsCert: cert, tlsKey: key } = this.settings;
    if (cert && key) this.#certificate ??= new ReloadingCertificate({ cert, key }, this.log);
    return this.#certificate;
  }
}
