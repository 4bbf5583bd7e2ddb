import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { onCleanup } from './cleanup';

const PROBE_MS = 250;

/**
 * A TCP balancer that follows /readyz and tries nothing twice. `replicas` may grow, and `portOf` gives the
 * port to forward to. `failures` has each connection that no replica took.
 */
export async function startBalancer(replicas, portOf) {
  const sockets = new Set();
  const failures = [];
  let ready = [];
  let turn = 0;
  const probe = async () => {
    const answers = replicas.map((replica) =>
      replica.readiness().then(
        ({ ok }) => ok && replica,
        () => false,
      ),
    );
    ready = (await Promise.all(answers)).filter(Boolean);
  };
  const server = createServer({ noDelay: true }, (client) => {
    if (ready.length === 0) return void (failures.push('no replica is ready'), client.destroy());
    const replica = connect({ host: '127.0.0.1', port: portOf(ready[turn++ % ready.length]), noDelay: true });
    replica.on('error', ({ syscall, message }) => syscall === 'connect' && failures.push(message));
    for (const [from, to] of [
      [client, replica],
      [replica, client],
    ]) {
      sockets.add(from);
      from
        .on('error', () => to.destroy())
        .on('close', () => sockets.delete(from))
        .pipe(to);
    }
  }).listen(0, '127.0.0.1');
  await Promise.all([once(server, 'listening'), probe()]);
  const probing = (async () => {
    while (server.listening) await sleep(PROBE_MS).then(probe);
  })();
  onCleanup(() => (server.close(), sockets.forEach((socket) => socket.destroy()), probing));
  return { port: server.address().port, failures, uses: (replica) => ready.includes(replica) };
}
