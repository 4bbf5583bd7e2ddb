import 'reflect-metadata';
import type { AddressInfo } from 'node:net';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
import { ClusterSecret } from '@waystation/crypto';
import { DurableStore, Engine } from '@waystation/engine';
import { RelayIdentity } from '@waystation/identity';
import { Edge, ListenerDirectory, hostInUrl, listenOnEach } from '@waystation/net';
import { type CounterBy, Health, Log, Metrics, isReady } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import {
  LastingRecords,
  MailStorage,
  MeteredMailboxes,
  SeenRecipients,
  TallyCache,
  memoryLimits,
  openDurable,
  openEngine,
} from '@waystation/storage';
import { HostModule } from './host.module.js';
import { KNOWN_ROLES, type Role } from './role.js';
import type { HostSettings } from './settings.js';

export interface Relay {
  readonly directory: ListenerDirectory;
  readonly adminUrl: string;
  /** Fails readiness, serves on for `delayMs`, and then closes. */
  stop(delayMs: number): Promise<void>;
}

/**
 * Starts one process's roles. A role opens its ports in `onApplicationBootstrap` and closes them in
 * `Drain.atClose`. The rest of its work ends in `beforeApplicationShutdown`. It has the engine throughout.
 */
export async function startRelay(
  settings: HostSettings,
  knownRoles: readonly Role[],
  version: string,
): Promise<Relay> {
  const roles = settings.roles.flatMap((name) => knownRoles.filter((role) => role.name === name));
  const roleModules = await Promise.all(roles.map((role) => role.loadModule()));
  const metrics = new Metrics();
  const faultsOf = (role: string): CounterBy<'fault'> => metrics.drops(role, ['fault']);
  // Each starts at zero, or an alert would miss the first.
  for (const role of ['host', 'wake', ...settings.roles]) faultsOf(role);
  const log = new Log(settings.logLevel, (role) => faultsOf(role).count('fault'));
  const health = new Health();
  const identity = RelayIdentity.load(settings.dataDir);
  const engine = await openEngine(settings, identity, log, metrics);
  const stores: { problems(): string[] }[] = [engine];
  const directory = new ListenerDirectory(() => {
    if (stores.some((store) => store.problems().length > 0)) return 'unavailable';
    return engine.degradations().length > 0 ? 'degraded' : undefined;
  });
  const edge = new Edge(settings, directory, log, metrics);
  const storage = new MailStorage(engine, identity.secret, settings);

  const servesWithoutEngine = roles.every((role) => role.servesWithoutEngine);
  // One that has never worked may be wrongly set up, and must not replace a good one in a rollout.
  const ridesOutOutage = (): boolean => servesWithoutEngine && engine.hasWorked;
  health.check('degraded', () => engine.degradations());
  health.check('degraded', () => (ridesOutOutage() ? engine.problems() : []));
  health.check('unready', () => (ridesOutOutage() ? [] : engine.problems()));
  metrics.watchProcess();
  metrics.gauge(
    'memory_limit_bytes',
    "The container's memory limit, or 0.",
    () => memoryLimits().containerBytes ?? 0,
  );
  metrics.gauge('ready', 'Whether /readyz gives 200.', () => Number(isReady(health.readiness())));
  metrics.gauge('degraded', 'Whether /readyz gives 200, but names a problem.', () =>
    Number(health.readiness().status === 'degraded'),
  );
  metrics.gaugeBy(
    'build_info',
    'Always 1. Its label is the version that runs.',
    'version',
    [version],
    () => 1,
  );
  metrics.gauge('engine_up', 'Whether every connection to the engine works.', () =>
    Number(engine.problems().length === 0),
  );
  const mailRoles = knownRoles.filter((role) => role.storesMail).map(({ name }) => name);
  if (roles.some((role) => role.storesMail)) storage.startUpkeep(mailRoles, { log, metrics, health });

  const durableRoles = roles.filter((role) => role.needsDurableStore).map(({ name }) => name);
  const durable = await openDurable(settings, durableRoles, { engine, secret: identity.secret, health, log });
  if (durable) stores.push(durable);

  const root = HostModule.with(roleModules, [
    [SETTINGS, settings],
    [KNOWN_ROLES, knownRoles],
    [Log, log],
    [Metrics, metrics],
    [Health, health],
    [ListenerDirectory, directory],
    [Edge, edge],
    [RelayIdentity, identity],
    [ClusterSecret, identity.secret],
    [Engine, engine],
    [DurableStore, durable],
    [TallyCache, storage.tallies],
    [MeteredMailboxes, storage.mailboxes],
    [LastingRecords, storage.records],
    [SeenRecipients, storage.seenRecipients],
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
    await storage.close();
    await Promise.all([engine.close(), durable?.close()]);
    log.info('Stopped.');
  };
  return { directory, adminUrl, stop };
}
