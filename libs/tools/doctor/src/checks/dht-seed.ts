import { lookup } from 'node:dns/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Address,
  type DhtIo,
  type DhtNode,
  type LookupResult,
  V1Switch,
  V2Switch,
  bindUdp,
  endOf,
  formatAddress,
  generateV2Key,
  parseSeedsFile,
} from '@waystation/telehash-legacy';
import { z } from 'zod';
import type { ProtocolChecks } from '../check.js';

const POLL_MS = 10;
const REMEDY = 'Open that UDP port in any firewall or balancer, and check --public-host.';

/** Runs a node until it has a line to the seed. It sends to nobody else, whoever the seed names. */
async function join<Node extends DhtNode>(
  seed: Address,
  create: (io: DhtIo) => Node,
  signal: AbortSignal,
): Promise<Node> {
  const confined = (io: DhtIo): Node =>
    create({
      send(bytes, to) {
        if (formatAddress(to) === formatAddress(seed)) io.send(bytes, to);
      },
    });
  const binding = await bindUdp(confined, { host: seed.ip.includes(':') ? '::' : '0.0.0.0' });
  if (signal.aborted) await binding.close();
  signal.addEventListener('abort', () => void binding.close());
  while (binding.node.stats.contacts === 0) await sleep(POLL_MS, undefined, { signal });
  return binding.node;
}

function expectFound({ found }: LookupResult<unknown>): void {
  if (!found) throw new Error('it opened a line, but did not answer a lookup');
}

export const v1Checks: ProtocolChecks = (entry) => {
  const { host, port } = z.object({ host: z.string(), port: z.int().min(1).max(65_535) }).parse(entry);
  const run = async (signal: AbortSignal): Promise<void> => {
    const { address: ip } = await lookup(host, 4).catch(() => lookup(host));
    const seed = { ip, port };
    const node = await join(seed, (io) => new V1Switch(io, { seeds: [seed] }), signal);
    const end = endOf(formatAddress(seed));
    expectFound(await new Promise((resolve) => node.lookup(end, resolve)));
  };
  return [{ name: 'telehash-v1', target: formatAddress({ ip: host, port }), remedy: REMEDY, run }];
};

export const v2Checks: ProtocolChecks = (entry) =>
  parseSeedsFile(JSON.stringify([entry])).map((seed) => ({
    name: 'telehash-v2',
    target: formatAddress(seed),
    remedy: REMEDY,
    async run(signal) {
      const node = await join(
        seed,
        (io) => new V2Switch(io, { key: generateV2Key(), seeds: [seed] }),
        signal,
      );
      expectFound(await node.lookup(seed.hashname));
    },
  }));
