// Needs root, iproute2 and nftables. Every interface is made inside a namespace, and goes with it.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { onCleanup } from './cleanup';
import { Child } from './process';

export function namespace() {
  const name = `waystation-${randomBytes(6).toString('hex')}`;
  execFileSync('ip', ['netns', 'add', name]);
  onCleanup(() => execFileSync('ip', ['netns', 'delete', name]));
  const inside = ['netns', 'exec', name];
  const run = (args, input?) => execFileSync('ip', [...inside, ...args], { input, encoding: 'utf8' });
  const ip = (line) => execFileSync('ip', ['-n', name, ...line.split(' ')]);
  ip('link set lo up');
  return {
    name,
    ip,
    nft: (rules) => run(['nft', '-f', '-'], rules),
    forward: () => run(['sh', '-c', 'echo 1 > /proc/sys/net/ipv4/ip_forward']),
    node: (...args) => new Child('ip', [...inside, process.execPath, ...args]),
  };
}
