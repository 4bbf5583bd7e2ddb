import 'reflect-metadata';
import type { AddressInfo } from 'node:net';
import type { Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
import { ClusterSecret } from '@waystation/crypto';
import { DurableStore, Engine } from '@waystation/engine';
import { hostInUrl } from './address.js';
import { Directory } from './directory.js';
import { openDurable } from './durable-store.js';
import { Edge } from './edge.js';
import { Health, isReady } from './health.js';
import { RelayIdentity } from './identity.js';
import { listenOnEach } from './listen.js';
import { Log } from './log.js';
import { MeteredMailboxes } from './metered-mailboxes.js';
import { Metrics } from './metrics.js';
import { openEngine } from './open-engine.js';
import { ServiceModule } from './service.module.js';
import { SETTINGS, type Settings } from './settings/schema.js';
import { TallyCache } from './tally-cache.js';

const SWEEP_INTERVAL_MS = 3000;

export interface Relay {
  readonly directory: Directory;
  readonly adminUrl: string;
  /** Fails readiness, serves on for `delayMs`, and then closes. */
  stop(delayMs: number): Promise<void>;
}

/**
 * Starts one process's roles. A role opens its ports in `onApplicationBootstrap` and closes them in
 * `Drain.atClose`. The rest of its work ends in `beforeApplicationShutdown`. It has the engine throughout.
 */
export async function startRelay(settings: Settings, roleModules: Type[]): Promise<Relay> {
  const log = new Log(settings.logLevel);
  const [metrics, health, directory] = [new Metrics(), new Health(), new Directory()];
  const identity = RelayIdentity.load(settings.dataDir);
  const engine = await openEngine(settings, identity, log, metrics);
  const edge = new Edge(settings, directory, log, metrics);
  const tallies = new TallyCache(engine.tallies);
  const mailboxes = new MeteredMailboxes(engine, tallies, identity.secret, settings);

  // A gateway's own bridges work without the engine.
  const onlyGateway = settings.roles.every((role) => role === 'gateway');
  health.check(onlyGateway ? 'degraded' : 'unready', () => engine.problems());
  metrics.watchProcess();
  metrics.gauge('ready', 'Whether /readyz gives 200.', () => Number(isReady(health.readiness())));
  metrics.gauge('engine_up', 'Whether every connection to the engine works.', () =>
    Number(engine.problems().length === 0),
  );
  if (settings.roles.some((role) => role === 'zax-relay' || role === 'box-cache')) {
    engine.jobs.repeat('sweep', SWEEP_INTERVAL_MS, () => engine.mailboxes.sweep());
    metrics.gauge('stored_bytes', 'Mail and files held by the whole cluster.', () => mailboxes.storedBytes());
    metrics.gauge(
      'capacity_bytes',
      'Room for mail and files in the whole cluster.',
      () => mailboxes.capacityBytes,
    );
  }

  const durable = await openDurable(settings, { engine, secret: identity.secret, health, log });

  const root = ServiceModule.with(roleModules, [
    [SETTINGS, settings],
    [Log, log],
    [Metrics, metrics],
    [Health, health],
    [Directory, directory],
    [Edge, edge],
    [RelayIdentity, identity],
    [ClusterSecret, identity.secret],
    [Engine, engine],
    [DurableStore, durable],
    [TallyCache, tallies],
    [MeteredMailboxes, mailboxes],
  ]);
  const adapter = new FastifyAdapter({ forceCloseConnections: true });
  const app = await NestFactory.create<NestFastifyApplication>(root, adapter, {
    logger: false,
    abortOnError: false,
  });
  await app.init();
  const adminPort = await listenOnEach(
    { hosts: [settings.adminHost], port: settings.adminPort, flag: '--admin-port' },
    async (host, port) => {
      const server = await app.listen(port, host);
      return (server.address() as AddressInfo).port;
    },
  );
  const adminUrl = `http://${hostInUrl(settings.adminHost)}:${adminPort}`;
  directory.announce('admin', adminUrl);
  health.phase = 'serving';
  log.info('Started.', {
    roles: settings.roles,
    engine: settings.redis ? 'redis' : 'embedded',
    admin: adminUrl,
  });

  const stop = async (delayMs: number): Promise<void> => {
    health.phase = 'draining';
    log.info('Stopping.', { delayMs });
    await edge.drain.run(delayMs);
    await app.close();
    await tallies.close();
    await Promise.all([engine.close(), durable?.close()]);
    log.info('Stopped.');
  };
  return { directory, adminUrl, stop };
}
