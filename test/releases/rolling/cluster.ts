import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { untilConnected } from '../../telehash/support';
import { PUB_SETTINGS } from '../drivers/records/pub';
import { Replica, folderWithIdentityOf, runCommand } from '../drivers/replica';
import { unreadableAt } from '../drivers/unreadable';
import { startWakeService } from '../drivers/wake';
import type { Build } from '../releases';

const FRONT_ROLES = ['gateway', 'zax-relay', 'ssb-room', 'ssb-pub', 'dht-seed'];
const BACK_ROLES = ['router', 'box-cache'];
export const ROLES = [...FRONT_ROLES, ...BACK_ROLES];

export const ROUTES_PER_LINK = 2;

/** One replica of every role. `front` has the public ports, and `back` can stop while its gateway goes on. */
export interface Side {
  front: Replica;
  back: Replica;
  dataDir: string;
}

/** Two sides with one identity, one mail Redis and one durable Redis. */
export class Cluster {
  sides: Side[] = [];
  wakeService;
  #settings;
  #unreadableAtStopped = [];

  async start(build: Build) {
    const redis = await TestRedis.start();
    const durable = await TestRedis.start('--appendonly', 'yes', '--dir', temporaryFolder());
    this.wakeService = await startWakeService();
    this.#settings = {
      ...PUB_SETTINGS,
      ...this.wakeService.settings,
      redis: redis.url,
      durableRedis: durable.url,
      telehashRoutesPerLink: ROUTES_PER_LINK,
      // Every client here has one address, which must not make its logins slow.
      zaxMaxDifficulty: 4,
    };
    const dataDir = temporaryFolder();
    await runCommand(build, 'identity', '--data-dir', dataDir);
    this.sides = [{ dataDir }, { dataDir: folderWithIdentityOf(dataDir) }];
    for (const side of this.sides) await this.startSide(side, build);
  }

  otherThan(side: Side) {
    return this.sides.find((each) => each !== side);
  }

  get running() {
    return this.sides.flatMap(({ front, back }) => [front, back]).filter((replica) => replica?.child.running);
  }

  async startSide(side: Side, build: Build) {
    const settings = { ...this.#settings, dataDir: side.dataDir };
    const otherFront = this.otherThan(side).front;
    const seeds = otherFront ? seedSettingsFor(otherFront) : {};
    [side.front, side.back] = await Promise.all([
      Replica.of(build, { ...settings, ...seeds, roles: FRONT_ROLES }),
      Replica.of(build, { ...settings, roles: BACK_ROLES }),
    ]);
    await untilConnected(this.running);
  }

  async stop(replica: Replica) {
    this.#unreadableAtStopped.push(...(await unreadableAt(replica)));
    await replica.stop();
  }

  /** What the running replicas have failed to read, and those that have stopped since the last call. */
  async takeUnreadable() {
    const atRunning = await Promise.all(this.running.map(unreadableAt));
    return [...this.#unreadableAtStopped.splice(0), ...atRunning.flat()];
  }
}

function seedSettingsFor({ document: { telehashV1, telehashV2 } }: Replica) {
  const v2Seeds = join(temporaryFolder(), 'seeds.json');
  writeFileSync(v2Seeds, JSON.stringify([telehashV2]));
  return { v1Seeds: `${telehashV1.host}:${telehashV1.port}`, v2Seeds };
}
