// Two machines on a network of their own, so that no broadcast or gateway probe reaches a real one.
import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { onCleanup } from '../../../support/cleanup';
import { eventually } from '../../../support/wait';

export const HOME = '10.42.0.2';
export const GATEWAY = '10.42.0.1';

const ip = (command) => execFileSync('ip', command.split(' '), { stdio: 'pipe' });

export async function makeLan() {
  const [home, gateway] = ['home', 'gateway'].map((role) => {
    const name = `waystation-${role}-${randomBytes(6).toString('hex')}`;
    ip(`netns add ${name}`);
    onCleanup(() => ip(`netns delete ${name}`));
    return name;
  });
  ip(`-n ${home} link add eth0 type veth peer name eth0 netns ${gateway}`);
  for (const [name, address] of [
    [home, HOME],
    [gateway, GATEWAY],
  ]) {
    ip(`-n ${name} address add ${address}/24 broadcast + dev eth0`);
    for (const device of ['lo', 'eth0']) ip(`-n ${name} link set ${device} up`);
  }
  ip(`-n ${home} route add default via ${GATEWAY}`);
  // Until the kernel notices the carrier, Node does not list the interface.
  await eventually(() =>
    [home, gateway].every((name) => ip(`-n ${name} link show eth0`).includes('state UP')),
  );
  return { home: (...args) => run(home, ...args), gateway: (...args) => run(gateway, ...args) };
}

/** Resolves once the script has reported `ready`. `seen(type)` lists its reports. */
async function run(namespace, script, options = {}) {
  const command = [
    'netns',
    'exec',
    namespace,
    process.execPath,
    join(__dirname, script),
    JSON.stringify(options),
  ];
  const child = spawn('ip', command, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
  const exited = once(child, 'exit');
  onCleanup(() => child.kill('SIGKILL') && exited);
  const reports = [];
  const ready = await new Promise((resolve, reject) => {
    child.on('message', (report) => ('ready' in report ? resolve(report.ready) : reports.push(report)));
    exited.then(([code]) => reject(new Error(`${script} exited with ${code}.`)), reject);
  });
  return {
    ready,
    seen: (type) => reports.filter((report) => type in report).map((report) => report[type]),
    tell: (command, value) => child.send({ command, value }),
    /** Gives the exit code. The process has to end by itself, so anything left open fails the test. */
    close: async () => child.send({ command: 'close' }) && (await exited)[0],
  };
}
