import { OperatorError, codeOf, messageOf } from '@waystation/settings';
import { hostInUrl } from '../address.js';

/** How many connections the kernel queues for a port. Node's 511 is too few when every client returns at once. */
export const ACCEPT_BACKLOG = 4096;

export interface ListenAddress {
  readonly hosts: readonly string[];
  readonly port: number;
  /** The flag that sets the port, for errors. */
  readonly flag: string;
}

/** Binds every host to the same port, which the first one picks if it is 0. `bind` gives the port that it got. */
export async function listenOnEach(
  { hosts, port, flag }: ListenAddress,
  bind: (host: string, port: number) => Promise<number>,
): Promise<number> {
  for (const host of hosts) {
    try {
      port = await bind(host, port);
    } catch (error) {
      throw new OperatorError(`Cannot listen on ${hostInUrl(host)}:${port}: ${explain(error, flag)}`, {
        cause: error,
      });
    }
  }
  return port;
}

function explain(error: unknown, portFlag: string): string {
  switch (codeOf(error)) {
    case 'EADDRINUSE':
      return `the port is in use. Choose another with ${portFlag}.`;
    case 'EACCES':
      return `this user may not open that port. Choose another with ${portFlag}.`;
    case 'EADDRNOTAVAIL':
    case 'ENOTFOUND':
    case 'EAI_AGAIN':
      return `this machine has no such address. Check ${portFlag === '--admin-port' ? '--admin-host' : '--host'}.`;
    default:
      return messageOf(error);
  }
}
