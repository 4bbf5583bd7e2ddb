// What listen, connect and chat share: a mesh that is linked with the relay, and a clean way to stop.
import { constants } from 'node:os';
import { type LinkJson, Mesh, type MeshLink, type MeshOptions } from '@waystation/mesh';
import { WELL_KNOWN_PATH, fetchWellKnown } from '@waystation/net/well-known';
import { OperatorError, UsageError, messageOf } from '@waystation/settings';
import { z } from 'zod';
import { baseUrlOf } from '../../arguments.js';
import { note } from '../../terminal.js';
import type { SessionFlags } from './flags.js';
import { loadIdentity } from './identity.js';

const document = z.object({
  telehash: z.object({
    hashname: z.string(),
    keys: z.record(z.string(), z.string()),
    paths: z.array(z.record(z.string(), z.unknown())),
  }),
});

/** Runs `work` on a mesh, says goodbye to its links, and exits. A signal does the same, with the shell's code. */
export async function runSession(
  flags: SessionFlags,
  options: Pick<MeshOptions, 'accept' | 'plugins'>,
  work: (mesh: Mesh) => Promise<void>,
): Promise<never> {
  const url = baseUrlOf(flags.relay);
  const identity = loadIdentity(flags);
  const signal = AbortSignal.timeout(flags.timeout);
  const router = await routerAt(url, signal);
  const mesh = await Mesh.start({
    ...options,
    identity,
    routers: [router],
    host: hostFor(router),
    signal,
  }).catch((error: unknown) => {
    throw new OperatorError(`Cannot link with the relay. ${messageOf(error)} Try "waystation doctor".`);
  });
  const stopped = new Promise<number>((resolve) => {
    for (const name of ['SIGINT', 'SIGTERM'] as const) {
      process.once(name, () => resolve(128 + constants.signals[name]));
    }
  });
  note(`This is ${mesh.hashname}`);
  const code = await Promise.race([work(mesh).then(() => 0), stopped]).finally(() => mesh.close());
  process.exit(code);
}

export async function linkWith(mesh: Mesh, hashname: string, { timeout }: SessionFlags): Promise<MeshLink> {
  if (hashname === mesh.hashname) {
    throw new UsageError('That is your own hashname. Give each end its own --key.');
  }
  return mesh.link(hashname, { signal: AbortSignal.timeout(timeout) }).catch(() => {
    throw new OperatorError(
      `${hashname} did not answer. It must be on this relay, and --allow ${mesh.hashname}.`,
    );
  });
}

/** Names whoever is refused, without repeating itself at each retry. */
export function allowOnly(allowed: readonly string[]): NonNullable<MeshOptions['accept']> {
  let lastRefused: string | undefined;
  return ({ hashname }) => {
    if (allowed.includes(hashname)) return true;
    if (hashname !== lastRefused) note(`Refused ${hashname}, which no --allow names.`);
    lastRefused = hashname;
    return false;
  };
}

async function routerAt(url: string, signal: AbortSignal): Promise<LinkJson> {
  try {
    const router = document.safeParse(await fetchWellKnown(url, signal)).data?.telehash;
    if (!router) throw new Error('it lists no telehash router');
    return router;
  } catch (error) {
    throw new OperatorError(
      `Cannot use ${url}${WELL_KNOWN_PATH}: ${messageOf((error as Error).cause ?? error)}`,
    );
  }
}

/** A relay on loopback serves only this machine, so nothing else needs to reach us. */
function hostFor({ paths = [] }: LinkJson): string | undefined {
  const ips = paths.flatMap((path) => ('ip' in path ? [String(path.ip)] : []));
  return ips.length > 0 && ips.every((ip) => ip.startsWith('127.')) ? '127.0.0.1' : undefined;
}
