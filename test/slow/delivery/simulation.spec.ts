// SEEDS=7 replays one life, and SEEDS=1-200 runs many. RELEASE=FOLDER runs them on another build's relay and client.
import { join } from 'node:path';
import * as currentLibrary from '@waystation/client';
import { loadClientLibrary } from '../../releases/drivers/client-library';
import { chosenSeeds } from '../../support/seeds';
import { SteppedRedis } from '../../support/stepped-redis';
import { SteppedRelay } from '../../support/stepped-relay';
import { eventually } from '../../support/wait';
import { Life } from './simulation/life';
import { outstanding, violations } from './simulation/promise';

const { RELEASE } = process.env;
const RECOVERY_LIMIT_MS = 45_000;

const trueNow = Date.now;
let world, library;

beforeEach(async () => {
  const bin = RELEASE && join(RELEASE, 'dist/waystation.js');
  library = RELEASE ? loadClientLibrary({ root: RELEASE }) : currentLibrary;
  const redis = await SteppedRedis.start();
  // Every phone is at one address, and logs in far more often than a real one.
  const settings = { bin, zaxMaxDifficulty: 2 };
  const relays = await Promise.all(
    [settings, { ...settings, redis: redis.url }].map((each) => SteppedRelay.start(each)),
  );
  world = { redis, relays, setPhoneClock: (offsetMs) => (Date.now = () => trueNow() + offsetMs) };
});

afterEach(() => (Date.now = trueNow));

test.each(chosenSeeds('1-3'))(
  'in life %i, every accepted text arrives in order, and its sender learns so',
  async (seed) => {
    const life = new Life(seed, library, world);
    try {
      await life.begin();
      await life.live();
      await life.recover();
      await eventually(async () => (await outstanding(life)).length === 0, RECOVERY_LIMIT_MS).catch(() => {});
      const faults = [...violations(life), ...(await outstanding(life))];
      expect({ faults, events: faults.length > 0 ? life.account() : '' }).toEqual({
        faults: [],
        events: '',
      });
      expect(life.texts.filter(({ isAccepted }) => isAccepted).length).toBeGreaterThan(3);
    } finally {
      life.end();
    }
  },
);
