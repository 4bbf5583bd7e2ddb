import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onCleanup } from './cleanup';

/** A phone's way to one relay: a TCP proxy that can be cut, fall silent, be slow, or end idle connections. */
export class Network {
  url;
  /** `cut` refuses new connections, and `silent` takes them and says nothing. */
  state = 'up';
  idleCuts = 0;
  #paths = new Set();

  static async to(relayUrl: string, { roundTripMs = 0, idleMs = 0 } = {}) {
    const network = new Network(Number(new URL(relayUrl).port), roundTripMs, idleMs);
    const server = createServer((near) => network.#carry(near));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onCleanup(() => {
      server.close();
      network.cut();
    });
    network.url = `http://127.0.0.1:${server.address().port}`;
    return network;
  }

  constructor(
    readonly port: number,
    readonly roundTripMs: number,
    readonly idleMs: number,
  ) {}

  cut() {
    this.state = 'cut';
    for (const { end } of this.#paths) end();
  }

  silence() {
    this.change();
    this.state = 'silent';
  }

  /** The open connections go silent for good, and new ones work. */
  change() {
    this.state = 'up';
    for (const path of this.#paths) path.isDead = true;
  }

  #carry(near) {
    if (this.state === 'cut') return void near.destroy();
    const far = connect(this.port, '127.0.0.1');
    const timers = new Set();
    const later = (step) => {
      if (this.roundTripMs === 0) return step();
      const timer = setTimeout(() => (timers.delete(timer), step()), this.roundTripMs / 2);
      timers.add(timer);
    };
    const path = {
      isDead: this.state === 'silent',
      end: () => {
        this.#paths.delete(path);
        timers.forEach(clearTimeout);
        near.destroy();
        far.destroy();
      },
    };
    this.#paths.add(path);
    near.on('close', path.end);
    far.on('close', () => path.isDead || near.destroyed || later(() => near.end()));
    near.setTimeout(this.idleMs, () => (this.idleCuts++, path.end()));
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.setNoDelay().on('error', () => {});
      from.on('data', (data) => path.isDead || later(() => to.write(data)));
    }
  }
}
