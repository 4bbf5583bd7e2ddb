// Keeps the mesh's UDP port forwarded by the home gateway, and tells peers the outside address.
import { isIPv4 } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { MeshPlugin, PluginHost } from '../mesh/mesh.js';
import { LEASE_SECONDS, type PortLease, leaseByPmp, leaseByUpnp } from './port-lease.js';

/** The time between renewals. It is well within the lease, because a gateway may grant less, or restart. */
const RENEW_MS = (LEASE_SECONDS * 1000) / 12;
const TIMEOUT_MS = 5000;

export interface PortMappingOptions {
  /** What to try, in order. By default, both. */
  readonly methods?: readonly ('nat-pmp' | 'upnp')[];
  /** The IPv4 address to ask by NAT-PMP. On Linux, the default route's gateway unless given. */
  readonly gateway?: string;
  /** The limit for each method. Default 5 s. */
  readonly timeoutMs?: number;
}

/** Keeps the port mapped in the background. The mesh emits `warning` when no gateway grants a port. */
export class PortMapping implements MeshPlugin {
  readonly #closing = new AbortController();
  #lease: PortLease | undefined;
  #running: Promise<void> | undefined;

  constructor(private readonly options: PortMappingOptions = {}) {
    const { gateway } = options;
    if (gateway !== undefined && !isIPv4(gateway)) {
      throw new RangeError(`The gateway ${JSON.stringify(gateway)} is not an IPv4 address.`);
    }
  }

  start(host: PluginHost): void {
    // The mesh lists its own sockets last.
    const port = host.mesh.paths.findLast(({ type }) => type === 'udp4')?.port;
    if (typeof port !== 'number') throw new RangeError('Port mapping needs a mesh that listens on IPv4.');
    this.#running = this.#keepMapped(port, host);
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#running;
    // A lease that cannot be given back runs out.
    await this.#lease?.release().catch(() => undefined);
  }

  async #keepMapped(port: number, host: PluginHost): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      try {
        this.#lease = await this.#requestLease(port);
        host.advertise([this.#lease.path]);
      } catch (error) {
        if (error === signal.reason) return;
        host.advertise([]);
        queueMicrotask(() => host.mesh.emit('warning', error));
      }
      await sleep(RENEW_MS, undefined, { signal }).catch(() => undefined);
    }
  }

  async #requestLease(port: number): Promise<PortLease> {
    const { methods = ['nat-pmp', 'upnp'], gateway, timeoutMs = TIMEOUT_MS } = this.options;
    const reasons: string[] = [];
    for (const method of methods) {
      const timeout = AbortSignal.timeout(timeoutMs);
      const signal = AbortSignal.any([this.#closing.signal, timeout]);
      try {
        return await (method === 'upnp' ? leaseByUpnp(port, signal) : leaseByPmp(port, gateway, signal));
      } catch (error) {
        this.#closing.signal.throwIfAborted();
        reasons.push(` ${method}: ${timeout.aborted ? 'No gateway answered.' : (error as Error).message}`);
      }
    }
    throw new Error(`UDP port ${port} could not be mapped.${reasons.join('')}`);
  }
}
