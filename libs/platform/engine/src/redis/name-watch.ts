import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import type { Redis } from 'ioredis';
import type { RedisAddress } from './address.js';
import { askBriefly, reconnect } from './client.js';
import { infoField } from './info.js';

const CHECK_INTERVAL_MS = 2000;

/** Follows a standalone Redis's name to another primary. A managed service fails over so, and the old one may stay up. */
export class NameWatch {
  #checkAt = 0;

  constructor(private readonly address: RedisAddress) {}

  checkIfDue(client: Redis, run: string): void {
    if (performance.now() < this.#checkAt) return;
    this.#checkAt = Infinity;
    // While the name or its new server does not answer, the old one stays in use.
    void this.#check(client, run)
      .catch(() => undefined)
      .finally(() => (this.#checkAt = performance.now() + CHECK_INTERVAL_MS));
  }

  async #check(client: Redis, run: string): Promise<void> {
    const [node] = this.address.nodes;
    if (!node || isIP(node.host)) return;
    const { stream } = client;
    const found = await lookup(node.host, { all: true });
    if (found.some(({ address }) => address === stream.remoteAddress)) return;
    // The name may only have moved to another proxy of the same server.
    const info = await askBriefly(this.address, node, (other) => other.info());
    const isNewPrimary = infoField(info, 'run_id') !== run && infoField(info, 'role') === 'master';
    if (isNewPrimary && client.stream === stream) reconnect(client);
  }
}
