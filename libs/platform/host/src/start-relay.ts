import 'reflect-metadata';
import type { AddressInfo } from 'node:net';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
import { ClusterSecret } from '@waystation/crypto';
import { DurableStore, Engine } from '@waystation/engine';
import { RelayIdentity } from '@waystation/identity';
import { Edge, ListenerDirectory, hostInUrl, listenOnEach } from '@waystation/net';
import { Health, Log, Metrics, isReady } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import {
  LastingRecords,
  MailStorage,
  MeteredMailboxes,
  SeenRecipients,
  TallyCache,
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
export async function startRelay(settings: HostSettings, knownRoles: readonly Role[]): Promise<Relay> {
  const roles = settings.roles.flatMap((name) => knownRoles.filter((role) => role.name === name));
  const roleModules = await Promise.all(roles.map((role) => role.loadModule()));
  const log = new Log(settings.logLevel);
  const metrics = new Metrics();
  const health = new Health();
  const directory = new ListenerDirectory();
  const identity = RelayIdentity.load(settings.dataDir);
  const engine = await openEngine(settings, identity, log, metrics);
  const edge = new Edge(settings, directory, log, metrics);
  const storage = new MailStorage(engine, identity.secret, settings);

  const servesWithoutEngine = roles.every((role) => role.servesWithoutEngine);
  health.check(servesWithoutEngine ? 'degraded' : 'unready', () => engine.problems());
  metrics.watchProcess();
  metrics.gauge('ready', 'Whether /readyz gives 200.', () => Number(isReady(health.readiness())));
  metrics.gauge('engine_up', 'Whether every connection to the engine works.', () =>
    Number(engine.problems().length === 0),
  );
  const mailRoles = knownRoles.filter((role) => role.storesMail).map(({ name }) => name);
  if (roles.some((role) => role.storesMail)) storage.startUpkeep(mailRoles, { log, metrics, health });

  const durableRoles = roles.filter((role) => role.needsDurableStore).map(({ name }) => name);
  const durable = await openDurable(settings, durableRoles, { engine, secret: identity.secret, health, log });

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
