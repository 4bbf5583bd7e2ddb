import { PUSH_CLOSE_BASE } from '@waystation/zax';
import { WebSocket } from 'ws';
import { OPERATION_TIMEOUT_MS } from '../expected-arrivals.js';
import type { Delivered, ZaxDevice } from './device.js';

export const SESSION_ENDED = PUSH_CLOSE_BASE + 401;

/** Opens a push socket for a device that is logged in, and waits for its first frame. */
export function listen(
  url: string,
  device: ZaxDevice,
  onMessage?: (message: Delivered) => void,
): Promise<WebSocket> {
  const socket = new WebSocket(`${url.replace(/\/$/, '')}/push`, { perMessageDeflate: false });
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => socket.terminate(), OPERATION_TIMEOUT_MS);
    socket
      .on('open', () => socket.send(device.seal('{"cmd":"subscribe"}')))
      .on('error', (error) => reject(new Error(`push socket: ${error.message}`)))
      .on('close', (code) => reject(new Error(`push socket closed with ${code}`)))
      .on('message', (frame: Buffer) => {
        clearTimeout(timer);
        try {
          const { messages } = device.open(frame.toString('latin1')) as { messages: Delivered[] };
          for (const message of messages) onMessage?.(message);
          resolve(socket);
        } catch {
          socket.terminate();
        }
      });
  });
}
