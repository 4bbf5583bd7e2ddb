import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../../support/cleanup';
import { TestRelay, waystation } from '../../support/relay';
import type { Build } from '../releases';

/** Runs a command of a build, and gives what it printed. Throws unless it succeeds. */
export async function runCommand(build: Build, ...args: string[]) {
  const child = waystation(args, { bin: build.bin });
  const code = await child.exited;
  if (code !== 0) throw new Error(`"${args.join(' ')}" of ${build.name} exited (${code}):\n${child.output}`);
  return child.stdout.trim();
}

/** A new data folder that has only the identity, so that all else must come from a shared store. */
export function folderWithIdentityOf(dataDir: string) {
  const folder = temporaryFolder();
  copyFileSync(join(dataDir, 'identity.json'), join(folder, 'identity.json'));
  return folder;
}

/** One `waystation up` process of a build. */
export class Replica extends TestRelay {
  build: Build;
  settings;
  #adminToken;

  static async of(build: Build, settings = {}) {
    const withFolder = { ...settings, dataDir: settings.dataDir ?? temporaryFolder() };
    const { child, adminUrl, document } = await TestRelay.start({ ...withFolder, bin: build.bin });
    return Object.assign(new Replica(child, adminUrl), { build, document, settings: withFolder });
  }

  /** The admin token, as this replica's own build prints it. */
  adminToken() {
    this.#adminToken ??= runCommand(this.build, 'access', 'token', '--data-dir', this.settings.dataDir);
    return this.#adminToken;
  }

  /** Calls an admin route: a POST with `body`, or else a GET. It is far quicker than starting the command. */
  async admin(path: string, body = undefined) {
    const headers = {
      authorization: `Bearer ${await this.adminToken()}`,
      'content-type': 'application/json',
    };
    const request = body ? { method: 'POST', body: JSON.stringify(body) } : {};
    const response = await fetch(this.adminUrl + path, { headers, ...request });
    if (!response.ok) {
      throw new Error(`${path} of ${this.build.name}: ${response.status} ${await response.text()}`);
    }
    return response.json();
  }

  async stop() {
    const code = await this.child.stop();
    if (code !== 0) throw new Error(`${this.build.name} exited (${code}):\n${this.child.output}`);
  }

  /** Stops this replica, and starts `build` with the same settings but for `changes`. */
  async replaceWith(build: Build, changes = {}) {
    await this.stop();
    return Replica.of(build, { ...this.settings, ...changes });
  }
}
