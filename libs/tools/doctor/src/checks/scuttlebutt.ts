import { randomBytes } from 'node:crypto';
import {
  type Methods,
  type SsbPeer,
  connect,
  createIdentity,
  feedId,
  parseAddresses,
} from '@waystation/scuttlebutt';
import { z } from 'zod';
import type { DoctorIdentity, ProtocolChecks } from '../check.js';

const REACH = 'Open that port in any firewall or balancer, and check --public-host and --ssb-network-key.';

const ECHO: Methods = {
  'tunnel.connect': {
    type: 'duplex',
    call: (_args, _peer, stream) => void stream.listen({ data: (bytes) => void stream.write(bytes) }),
  },
};

function serverAt(entry: unknown, { secrets, ssbNetworkKey: networkKey }: DoctorIdentity) {
  const { address: target } = z.object({ address: z.string() }).parse(entry);
  const [address] = parseAddresses(target);
  if (!address) throw new Error('Not a multiserver address.');
  const identityOf = (who: string) => createIdentity(secrets(`scuttlebutt ${who}`));
  const dial = async (who: string, signal: AbortSignal, methods: Methods = {}): Promise<SsbPeer> => {
    const peer = await connect(address, { identity: identityOf(who), networkKey, methods });
    if (signal.aborted) peer.destroy();
    signal.addEventListener('abort', () => peer.destroy());
    return peer;
  };
  return {
    target,
    id: feedId(address.publicKey),
    dial,
    idOf: (who: string) => feedId(identityOf(who).publicKey),
  };
}

export const roomChecks: ProtocolChecks = (entry, caller) => {
  const { target, id, dial, idOf } = serverAt(entry, caller);
  let isMember = false;
  const metadata = async (signal: AbortSignal): Promise<void> => {
    const room = await dial('callee', signal);
    isMember = z.object({ membership: z.boolean() }).parse(await room.call('room.metadata')).membership;
  };
  const tunnel = async (signal: AbortSignal): Promise<void> => {
    const [caller, callee] = await Promise.all([dial('caller', signal), dial('callee', signal, ECHO)]);
    await new Promise((resolve) => callee.source('room.attendants').listen({ data: resolve }));
    const sent = randomBytes(4096);
    const stream = caller.duplex('tunnel.connect', { portal: id, target: idOf('callee') });
    stream.write(sent);
    let echoed = Buffer.alloc(0);
    for await (const bytes of stream) {
      echoed = Buffer.concat([echoed, bytes as Buffer]);
      if (echoed.length >= sent.length) break;
    }
    if (!echoed.equals(sent)) throw new Error('the bytes did not come back');
  };
  const members = `A restricted room must have ${idOf('caller')} and ${idOf('callee')} as members (see --key).`;
  return [
    { name: 'ssb-room', target, remedy: `${REACH} ${members}`, run: metadata },
    {
      name: 'ssb-room-tunnel',
      target,
      remedy: "See the room's /readyz.",
      offered: () => isMember,
      run: tunnel,
    },
  ];
};

export const pubChecks: ProtocolChecks = (entry, caller) => {
  const { target, id, dial } = serverAt(entry, caller);
  const run = async (signal: AbortSignal): Promise<void> => {
    const history = (await dial('caller', signal)).source('createHistoryStream', {
      id,
      limit: 1,
      keys: false,
    });
    // A new pub has published nothing, but it has to ask its store to know that.
    for await (const message of history) z.object({ author: z.literal(id) }).parse(message);
  };
  return [{ name: 'ssb-pub', target, remedy: `${REACH} See also the pub's /readyz.`, run }];
};

export const webChecks: ProtocolChecks = (entry) => {
  const { url } = z.object({ url: z.url() }).parse(entry);
  const run = async (signal: AbortSignal): Promise<void> => {
    const response = await fetch(`${url}/join?token=none&encoding=json`, { signal });
    if (!response.ok) throw new Error(`HTTP ${response.status}`);
    z.object({ status: z.string() }).parse(await response.json());
  };
  return [
    { name: 'ssb-web', target: url, remedy: 'Check --ssb-web-url, and any proxy before that port.', run },
  ];
};
