import { join } from 'node:path';
import { Child } from '../support/process';
import { ROOT } from '../support/relay';
import { eventually } from '../support/wait';

/** A stock endpoint in a process of its own. See chat-peer.cjs. */
export async function stockChatter(options) {
  const script = join(ROOT, 'test/peers/telehash-v3/chat-peer.cjs');
  const child = new Child(process.execPath, [script, JSON.stringify(options)], {
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  const heard = [];
  child.process.on('message', (message) => heard.push(message));
  const hears = (wanted) =>
    eventually(() => {
      if (!child.running) throw new Error(child.output);
      expect(heard).toContainEqual(expect.objectContaining(wanted));
      return heard.findLast(({ type }) => type === wanted.type);
    });
  const { link } = await hears({ type: 'ready' });
  return { link, hears, order: (action, rest = {}) => child.process.send({ action, ...rest }) };
}
