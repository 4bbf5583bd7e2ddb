import { join } from 'node:path';
import { connect, createIdentity } from '@waystation/scuttlebutt';
import { onCleanup } from '../support/cleanup';
import { Child } from '../support/process';
import { ROOT } from '../support/relay';
import { eventually } from '../support/wait';

export const addressOf = (relay) => relay.document.ssbRoom.address;

/** Runs the stock clients' checks, and gives how many passed and those that failed. */
export async function checkRoom(...relays) {
  const script = join(ROOT, 'test/peers/scuttlebutt/room-check.cjs');
  const [, json] = await new Child(process.execPath, [script, ...relays.map(addressOf)]).waitFor(
    /^results (.*)\n/m,
  );
  const results = JSON.parse(json);
  return { passed: results.filter(({ ok }) => ok).length, failed: results.filter(({ ok }) => !ok) };
}

/** Attends the room, and keeps its events and the tunnels that are opened to it. */
export async function attend(address, identity = createIdentity()) {
  const events = [];
  const tunnels = [];
  const methods = {
    'tunnel.connect': { type: 'duplex', call: (_args, _peer, stream) => tunnels.push(stream) },
  };
  const peer = await connect(address, { identity, methods });
  onCleanup(() => peer.destroy());
  peer.source('room.attendants').listen({ data: (event) => events.push(event) });
  await eventually(() => events.length > 0);
  const sees = ({ id }) =>
    eventually(() => events.some((event) => event.id === id || event.ids?.includes(id)));
  return {
    id: identity.id,
    identity,
    peer,
    events,
    tunnels,
    sees,
    /** Gives both ends. */
    async tunnelTo(other) {
      await sees(other);
      const near = peer.duplex('tunnel.connect', { portal: peer.id, target: other.id });
      return [near, await eventually(() => other.tunnels.shift() ?? false)];
    },
  };
}

export async function bytesOf(stream) {
  const chunks = [];
  for await (const chunk of stream) chunks.push(chunk);
  return Buffer.concat(chunks);
}

export async function sendAll(stream, bytes, progress = { sent: 0 }) {
  for (; progress.sent < bytes.length; progress.sent += 32_768) {
    if (!stream.write(bytes.subarray(progress.sent, progress.sent + 32_768))) await stream.drained();
  }
  stream.end();
}
