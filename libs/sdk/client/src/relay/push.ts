import { LINE_END, PUSH_CLOSE_BASE, PUSH_PATH, type PushFrame } from '@waystation/zax/portable';
import { ChangeNotifier } from '../waiting.js';
import { type RelayConnection, RelayReply } from './relay-connection.js';

/** The most that waits unread, since the relay cannot be asked to pause. Past this, the socket is closed, and the next resumes from the cursor. */
const MAX_BUFFERED_CHARACTERS = 4 * 1024 ** 2;
/** How late a frame may be before the socket counts as dead. */
const GRACE_MS = 10_000;
const NORMAL_CLOSE = 1000;
const ABNORMAL_CLOSE = 1006;
const SESSION_ENDED = PUSH_CLOSE_BASE + 401;

interface PushWebSocket {
  onopen: (() => void) | null;
  onmessage: ((event: { data: unknown }) => void) | null;
  onclose: ((event: { code: number }) => void) | null;
  onerror: (() => void) | null;
  send(text: string): void;
  close(): void;
  /** Of the `ws` package, which would otherwise wait 30 s for a dead peer to confirm. */
  terminate?(): void;
}

export interface PushOptions {
  readonly WebSocket: new (url: string) => unknown;
  readonly keepaliveSeconds: number;
}

/** `cut` means that the connection closed, and the relay did not say why. */
export type PushEnding = 'replaced' | 'cut' | 'ended';

/** The frames of one socket, until it ends in any way. */
export async function* pushFrames(
  relay: RelayConnection,
  after: number | undefined,
  { WebSocket, keepaliveSeconds }: PushOptions,
  signal: AbortSignal,
): AsyncGenerator<PushFrame, PushEnding> {
  const key = await relay.session(signal);
  const keepalive = Math.min(keepaliveSeconds, relay.info?.limits.keepaliveSeconds ?? Infinity);
  const lines = relay.linesOf({ cmd: 'subscribe', after, keepalive }, key);
  const texts = [] as string[];
  const arrived = new ChangeNotifier();
  let buffered = 0;
  let closeCode = 0;

  const socket = new WebSocket(relay.url.replace(/^http/, 'ws') + PUSH_PATH) as PushWebSocket;
  const end = (code = NORMAL_CLOSE): void => {
    closeCode ||= code;
    socket.onmessage = null;
    arrived.notify();
  };
  socket.onopen = () => socket.send(lines.join(LINE_END));
  socket.onerror = () => end(ABNORMAL_CLOSE);
  socket.onclose = ({ code }) => end(code);
  socket.onmessage = ({ data }) => {
    const text = String(data);
    texts.push(text);
    arrived.notify();
    buffered += text.length;
    if (buffered <= MAX_BUFFERED_CHARACTERS) return;
    end();
    socket.close();
  };

  try {
    for (let seq = 0; ; seq++) {
      if (texts.length === 0 && !closeCode) {
        await arrived.wait(signal, GRACE_MS + (seq ? keepalive * 1000 : 0));
      }
      const text = texts.shift();
      if (text === undefined) break;
      buffered -= text.length;
      const frame = new RelayReply(text, key).open<PushFrame>();
      if (frame.subscription !== lines[1] || frame.seq !== seq) break;
      yield frame;
    }
  } finally {
    socket.close();
    socket.terminate?.();
  }
  if (closeCode !== SESSION_ENDED) {
    return closeCode > NORMAL_CLOSE && closeCode < PUSH_CLOSE_BASE ? 'cut' : 'ended';
  }
  relay.forget(key);
  return 'replaced';
}
