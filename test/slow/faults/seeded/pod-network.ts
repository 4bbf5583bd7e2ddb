// A small Kubernetes-like network. Pods are namespaces behind one router, which also gives Services their addresses
// and cuts paths. The test is at .2, and reaches only this /24 of the range for benchmarks through it.
import { execFileSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../../../support/cleanup';
import { namespace } from '../../../support/namespace';
import { NameServer } from './name-server';

export class PodNetwork {
  names;
  resolvConf = join(temporaryFolder(), 'resolv.conf');
  #router = namespace();
  #lastHost = 2;
  #services = new Map();
  #cuts = [];

  static async open() {
    const network = new PodNetwork();
    network.names = await NameServer.at(`${network.prefix}.2`);
    return network;
  }

  constructor() {
    const routes = execFileSync('ip', ['route'], { encoding: 'utf8' });
    do this.prefix = `198.19.${randomInt(256)}`;
    while (routes.includes(`${this.prefix}.`));
    const { prefix } = this;
    const router = this.#router;
    router.forward();
    router.ip(`address add ${prefix}.1/32 dev lo`);
    router.ip(`route add blackhole ${prefix}.0/24`);
    const device = router.name.slice(-12);
    const ip = (line) => execFileSync('ip', line.split(' '));
    ip(`link add ${device} type veth peer name test netns ${router.name}`);
    this.#connect(ip, device, 'test', `${prefix}.2`);
    writeFileSync(this.resolvConf, `nameserver ${prefix}.2\n`);
  }

  newAddress() {
    return `${this.prefix}.${++this.#lastHost}`;
  }

  /** Gives a new namespace and its address. `detach` makes that address silent for good. */
  attach() {
    const pod = namespace();
    const ip = this.newAddress();
    const port = `pod${this.#lastHost}`;
    this.#router.ip(`link add ${port} type veth peer name eth0 netns ${pod.name}`);
    this.#connect(pod.ip, 'eth0', port, ip);
    return { name: pod.name, ip, detach: () => this.#router.ip(`link delete ${port}`) };
  }

  /** Leads a Service's address to a pod. */
  route(serviceIp, podIp) {
    this.#services.set(serviceIp, podIp);
    this.#applyRules();
  }

  /** Drops the packets of each `[from, to]`, and no others. */
  cut(pairs) {
    this.#cuts = pairs;
    this.#applyRules();
  }

  #connect(ip, device, port, address) {
    ip(`address add ${address}/32 dev ${device}`);
    ip(`link set ${device} up`);
    ip(`route add ${this.prefix}.0/24 via ${this.prefix}.1 dev ${device} onlink`);
    this.#router.ip(`link set ${port} up`);
    this.#router.ip(`route add ${address}/32 dev ${port}`);
  }

  #applyRules() {
    const services = [...this.#services];
    this.#router.nft(`table ip pods {}
      flush table ip pods
      table ip pods {
        chain services { type nat hook prerouting priority -100;
          ${services.map(([service, pod]) => `ip daddr ${service} dnat to ${pod}`).join('\n')}
        }
        chain hairpins { type nat hook postrouting priority 100;
          ${services.map(([, pod]) => `ip saddr ${pod} ip daddr ${pod} snat to ${this.prefix}.1`).join('\n')}
        }
        chain cuts { type filter hook forward priority 0;
          ${this.#cuts.map(([from, to]) => `ip saddr ${from} ip daddr ${to} drop`).join('\n')}
        }
      }`);
  }
}
