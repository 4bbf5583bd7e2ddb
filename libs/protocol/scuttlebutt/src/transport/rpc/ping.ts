// `gossip.ping`. The sides take turns: one sends the time, the other answers, and starts the next round later.
import type { Method, SsbPeer } from './peer.js';
import type { RpcStream } from './stream.js';

const DEFAULT_INTERVAL_MS = 300_000;
const MIN_INTERVAL_MS = 10_000;

/** The answering side. It waits for as long as the caller asks, within bounds. */
export function pingMethod(maxIntervalMs = DEFAULT_INTERVAL_MS): Method {
  return {
    type: 'duplex',
    call([options], _peer, stream) {
      const asked =
        typeof options === 'object' && options && 'timeout' in options ? options.timeout : undefined;
      const intervalMs = typeof asked === 'number' ? Math.max(asked, MIN_INTERVAL_MS) : maxIntervalMs;
      exchangePings(stream, Math.min(intervalMs, maxIntervalMs), false);
    },
  };
}

/** The calling side. It keeps a quiet connection from being dropped as idle. */
export function keepAlive(peer: SsbPeer, intervalMs = DEFAULT_INTERVAL_MS): void {
  exchangePings(peer.duplex('gossip.ping', { timeout: intervalMs }), intervalMs, true);
}

function exchangePings(stream: RpcStream, intervalMs: number, starts: boolean): void {
  let awaitsAnswer = false;
  let nextRound: NodeJS.Timeout | undefined;
  const start = (): void => {
    awaitsAnswer = true;
    stream.write(Date.now());
  };
  if (starts) start();
  stream.listen({
    data() {
      // Answering an answer would set off an exchange without end.
      if (awaitsAnswer) {
        awaitsAnswer = false;
        return;
      }
      stream.write(Date.now());
      clearTimeout(nextRound);
      nextRound = setTimeout(start, intervalMs).unref();
    },
    end: () => clearTimeout(nextRound),
  });
}
