// Reaches socket.io as a 1.x client does: one poll, then an upgrade. Both must come to the same gateway.
import { on, once } from 'node:events';
import type { Pipe, PipeListener } from '@waystation/mesh';
import { WebSocket } from 'ws';

export async function dialSocketIo(url: string, listener: PipeListener, signal: AbortSignal): Promise<Pipe> {
  const base = `${url}/socket.io/?EIO=3`;
  const response = await fetch(`${base}&transport=polling`, { signal });
  const [, sid] = /"sid":"([\w-]+)"/.exec(await response.text()) ?? [];
  if (!sid) throw new Error(`no socket.io session (HTTP ${response.status})`);

  const socket = new WebSocket(`${base.replace(/^http/, 'ws')}&transport=websocket&sid=${sid}`);
  socket.on('error', () => undefined);
  signal.addEventListener('abort', () => socket.terminate());
  await once(socket, 'open', { signal });
  socket.send('2probe');
  const answers = on(socket, 'message', { signal, close: ['close'] });
  if ((await answers.next()).done) {
    throw new Error('the upgrade reached a gateway that does not know the session');
  }
  await answers.return?.();
  socket.send('5');
  socket.on('message', (frame: Buffer) => {
    const packet = packetIn(frame.toString());
    if (packet) listener.packet(packet);
  });
  return {
    wantsCloak: false,
    send: (wire) => socket.send(`42${JSON.stringify(['msg', wire.toString('latin1')])}`),
    close: () => socket.terminate(),
  };
}

function packetIn(frame: string): Buffer | undefined {
  try {
    return frame.startsWith('42')
      ? Buffer.from((JSON.parse(frame.slice(2)) as [string, string])[1], 'latin1')
      : undefined;
  } catch {
    return undefined;
  }
}
