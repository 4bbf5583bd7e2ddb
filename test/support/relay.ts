import { join } from 'node:path';
import { temporaryFolder } from './cleanup';
import { Child } from './process';
import { eventually } from './wait';

export const ROOT = join(__dirname, '../..');
export const BIN = join(ROOT, 'dist/waystation.js');

export const FREE_PORTS = {
  zaxPort: 0,
  telehashPort: 0,
  telehashHttpPort: 0,
  telehashTlsPort: 0,
  ssbWebPort: 0,
  ssbRoomPort: 0,
  ssbPubPort: 0,
  v1Port: 0,
  v2Port: 0,
  adminPort: 0,
};

/** `{ zaxPort: 0 }` becomes `--zax-port 0`. */
export function toFlags(settings) {
  return Object.entries(settings).flatMap(([key, value]) =>
    value === undefined
      ? []
      : [`--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`, String(value)],
  );
}

/** Runs the built command, or the one at `bin`. */
export function waystation(args: string[], { bin = BIN, ...options } = {}) {
  return new Child(process.execPath, [bin, ...args], options);
}

/** One `waystation up` process on free loopback ports. Replicas are given the same `redis` and `dataDir`. */
export class TestRelay {
  /** The well-known document. */
  document;

  static async start(settings = {}) {
    const relay = await TestRelay.spawn(settings);
    await eventually(async () => (await relay.readiness()).status === 200);
    return relay;
  }

  /** Waits until it listens, but not until it is ready. */
  static spawn({ bin, env, ...settings } = {}) {
    const dataDir = settings.dataDir ?? temporaryFolder();
    const flags = toFlags({ ...FREE_PORTS, ...settings, dataDir });
    return TestRelay.attach(waystation(['up', ...flags], { bin, env }));
  }

  static async attach(child: Child) {
    const [, adminUrl] = await child.waitFor(/^ +admin +(http:\S+)\n/m);
    const relay = new TestRelay(child, adminUrl);
    relay.document = await (await fetch(`${adminUrl}/.well-known/waystation.json`)).json();
    return relay;
  }

  constructor(
    readonly child: Child,
    readonly adminUrl: string,
  ) {}

  get zaxUrl() {
    return this.document.zax.url;
  }

  readiness() {
    return fetch(`${this.adminUrl}/readyz`);
  }

  /** The sum of a metric's series that have these labels. Throws if there is none. */
  async metric(name: string, labels = {}) {
    const text = await (await fetch(`${this.adminUrl}/metrics`)).text();
    const lines = text
      .split('\n')
      .filter((line) => new RegExp(`^waystation_${name}[ {]`).test(line))
      .filter((line) =>
        Object.entries(labels).every(([label, value]) => line.includes(`${label}="${value}"`)),
      );
    if (lines.length === 0) throw new Error(`No series ${name} ${JSON.stringify(labels)}`);
    return lines.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
  }
}

/** Starts a process for each set of settings, all with one identity and one Redis. */
export function startReplicas(redisUrl: string, each: object[], shared = {}) {
  const dataDir = shared.dataDir ?? temporaryFolder();
  return Promise.all(
    each.map((settings) => TestRelay.start({ redis: redisUrl, ...shared, dataDir, ...settings })),
  );
}
