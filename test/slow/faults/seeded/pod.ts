import { execFileSync } from 'node:child_process';
import { rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onCleanup, temporaryFolder } from '../../../support/cleanup';
import { Child } from '../../../support/process';

const pathOf = (program) => execFileSync('sh', ['-c', `command -v ${program}`], { encoding: 'utf8' }).trim();

/** A folder of the programs that the Redis image has beside Redis: busybox's, and getent. */
export function busyboxFolder() {
  const folder = temporaryFolder();
  execFileSync(pathOf('busybox'), ['--install', '-s', folder]);
  symlinkSync(pathOf('getent'), join(folder, 'getent'));
  return folder;
}

/** A container's processes in a namespace. `spec` gives its `command` and `env`, and its `ready` and `preStop` commands. */
export class Pod {
  folder = temporaryFolder();
  clockFile = join(temporaryFolder(), 'offset');
  child;
  /** What its earlier processes have printed. */
  #log = '';

  constructor(
    readonly network,
    readonly name,
    public spec,
  ) {
    this.place = network.attach();
    onCleanup(() => this.kill());
  }

  get ip() {
    return this.place.ip;
  }

  get log() {
    return this.#log + (this.child?.output ?? '');
  }

  start() {
    this.#log = this.log;
    this.child = this.#spawn(this.spec.command);
    return this;
  }

  /** To all of its processes. */
  signal(name, child = this.child) {
    if (child?.running) process.kill(-child.process.pid, name);
  }

  async kill() {
    this.signal('SIGKILL');
    await this.child?.exited;
  }

  async isReady() {
    return (await this.#spawn(this.spec.ready).exited) === 0;
  }

  /** Gives the exit code. */
  async runPreStop() {
    const hook = this.#spawn(this.spec.preStop);
    const code = await hook.exited;
    this.#log += hook.output;
    return code;
  }

  /** As the kubelet stops it. */
  async stop() {
    if (this.spec.preStop) await this.runPreStop();
    this.child.signal('SIGTERM');
    await this.child.exited;
  }

  /** Makes it a new pod of the same name, with a new address and an empty folder. */
  move() {
    this.place.detach();
    this.place = this.network.attach();
    rmSync(this.folder, { recursive: true });
    this.folder = temporaryFolder();
  }

  setClock(offsetMs) {
    if (this.spec.isRelay) {
      writeFileSync(this.clockFile, String(offsetMs));
      this.child?.signal('SIGUSR2');
    } else {
      writeFileSync(this.clockFile, BigInt64Array.of(BigInt(offsetMs)), { flag: this.child ? 'r+' : 'w' });
    }
  }

  #spawn(command) {
    const variables = { ...this.spec.env, REDIS_DIR: this.folder, CLOCK_OFFSET_FILE: this.clockFile };
    const assignments = Object.entries(variables).map(([name, value]) => `${name}=${value}`);
    const withOwnDns = [
      'sh',
      '-c',
      'mount --bind "$0" /etc/resolv.conf && exec env -i "$@"',
      this.network.resolvConf,
    ];
    const args = ['netns', 'exec', this.place.name, ...withOwnDns, ...assignments, ...command];
    const child = new Child('ip', args, { detached: true }, () => {});
    onCleanup(() => (this.signal('SIGKILL', child), child.exited));
    return child;
  }
}
