import { randomBytes } from 'node:crypto';
import { BoxClient } from '@waystation/mesh';
import {
  type Identity,
  type Path,
  boxIdOf,
  decodeKeys,
  encodePacket,
  hashnameOf,
  publicKeyOf,
  senderTokenOf,
  tokenBytes,
} from '@waystation/telehash';
import { z } from 'zod';
import { type Check, type ProtocolChecks, failing } from '../check.js';
import { Probe, repeatUntil } from './telehash-probe.js';

const link = z.object({
  hashname: z.string(),
  keys: z.record(z.string(), z.string()),
  paths: z.array(z.unknown()),
});
const knownPath = z.union([
  z.object({
    type: z.enum(['udp4', 'udp6', 'tcp4', 'tcp6']),
    ip: z.union([z.ipv4(), z.ipv6()]),
    port: z.int(),
  }),
  z.object({ type: z.literal('tls'), host: z.string(), port: z.int() }),
  z.object({ type: z.enum(['ws', 'http']), url: z.url() }),
]);

const REACH = 'Open that port in any firewall or balancer, and check --public-host.';
const REMEDY: Partial<Record<Path['type'], string>> = {
  tls: `The certificate must be valid for that name. ${REACH}`,
  ws: 'Check --telehash-http-url, and let WebSocket upgrades through any proxy.',
  http: 'Check --telehash-http-url, let WebSocket upgrades through, and balance that port by client address.',
};

export const telehashChecks: ProtocolChecks = (entry, { secrets }) => {
  const router = link.parse(entry);
  const keys = decodeKeys(router.keys);
  if (hashnameOf(keys) !== router.hashname) throw new Error('The hashname is not that of the keys.');
  const identityFor = (purpose: string): Identity => ({
    keys: { '3a': publicKeyOf('3a', secrets(purpose)) },
    secrets: { '3a': secrets(purpose) },
  });
  const identities = [identityFor('telehash sender'), identityFor('telehash recipient')] as const;
  const allow = `A router must be running. A private relay must allow ${identities.map(({ keys }) => hashnameOf(keys)).join(' and ')} (see --key).`;

  const paths = router.paths.map((path) => knownPath.safeParse(path).data);
  const checks = paths.map((path, i): Check => {
    if (!path) {
      return failing(
        'unknown',
        JSON.stringify(router.paths[i]),
        'unknown path',
        "Use the doctor of the relay's own version.",
      );
    }
    const remedy = `${REMEDY[path.type] ?? REACH} ${allow}`;
    return {
      name: `telehash-${path.type}`,
      target: describe(path),
      remedy,
      run: async (signal) => bridge(...(await linkBoth(path, signal)), signal),
    };
  });

  async function linkBoth(path: Path, signal: AbortSignal): Promise<[Probe, Probe]> {
    const probes: [Probe, Probe] = [new Probe(identities[0], keys), new Probe(identities[1], keys)];
    await Promise.all(probes.map((probe) => probe.open(path, signal)));
    return probes;
  }

  // By a connection where there is one, so that blocked UDP does not look like a fault of box-cache.
  const path = paths.find((path) => path?.type.startsWith('tcp')) ?? paths.find(Boolean);
  if (!path) return [...checks, failing('telehash-box', '', 'no path is listed', 'Check --public-host.')];
  const run = async (signal: AbortSignal): Promise<void> =>
    leaveAndCollect(...(await linkBoth(path, signal)));
  return [
    ...checks,
    {
      name: 'telehash-box',
      target: describe(path),
      remedy: 'A box-cache must be running, and the relay must not be full.',
      run,
    },
  ];
};

function describe(path: Path): string {
  if ('url' in path) return path.url;
  const host = 'host' in path ? path.host : path.ip;
  return `${host.includes(':') ? `[${host}]` : host}:${path.port}`;
}

/** The relay cannot open what endpoints say to each other, so random bytes of the right shape will do. */
async function bridge(caller: Probe, callee: Probe, signal: AbortSignal): Promise<void> {
  const handshake = Buffer.concat([Buffer.of(0, 1, 0x3a), randomBytes(120)]);
  await repeatUntil(signal, (done) => {
    callee.removeAllListeners('connect').on('connect', (attached) => attached.equals(handshake) && done());
    caller.link.channels.notify({ type: 'peer', peer: callee.hashname }, handshake);
  });
  const packet = encodePacket({}, Buffer.concat([tokenBytes(senderTokenOf(handshake)), randomBytes(1300)]));
  await repeatUntil(signal, (done) => {
    caller.removeAllListeners('packet').on('packet', (bytes) => bytes.equals(packet) && done());
    callee.send(packet);
  });
}

async function leaveAndCollect(sender: Probe, recipient: Probe): Promise<void> {
  const message = randomBytes(2000);
  const box = boxIdOf(sender.hashname, recipient.hashname).toString('hex');
  const inbox = new BoxClient(() => recipient.link.channels);
  await new BoxClient(() => sender.link.channels).send(recipient.hashname, message, { expirySeconds: 60 });
  const { messages } = await inbox.read(box);
  await inbox.remove(box);
  if (!messages.some((held) => held.equals(message))) {
    throw new Error('the message was accepted but not kept');
  }
}
