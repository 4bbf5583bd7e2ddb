import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from './cleanup';
import { TestRelay } from './relay';
import { freePort } from './wait';

const PRELOAD = join(__dirname, 'stepped-clock.cjs');

/** A Zax relay that keeps its port and identity through restarts, and whose wall clock can be stepped. */
export class SteppedRelay {
  relay;
  #offsetFile = join(temporaryFolder(), 'offset');

  static async start(settings = {}) {
    const fixed = { roles: 'zax-relay', zaxPort: await freePort(), dataDir: temporaryFolder(), ...settings };
    return new SteppedRelay(fixed).restart();
  }

  constructor(readonly settings) {
    writeFileSync(this.#offsetFile, '0');
  }

  get url() {
    return this.relay.zaxUrl;
  }

  async restart(offsetMs = undefined) {
    await this.relay?.child.stop('SIGKILL');
    if (offsetMs !== undefined) this.#writeOffset(offsetMs);
    const env = {
      ...process.env,
      NODE_OPTIONS: `--require ${JSON.stringify(PRELOAD)}`,
      CLOCK_OFFSET_FILE: this.#offsetFile,
    };
    this.relay = await TestRelay.start({ ...this.settings, env });
    return this;
  }

  async setClock(offsetMs) {
    this.#writeOffset(offsetMs);
    this.relay.child.stdout = '';
    this.relay.child.signal('SIGUSR2');
    await this.relay.child.waitFor(/^clock stepped$/m);
  }

  #writeOffset(offsetMs) {
    writeFileSync(`${this.#offsetFile}~`, String(offsetMs));
    renameSync(`${this.#offsetFile}~`, this.#offsetFile);
  }
}
