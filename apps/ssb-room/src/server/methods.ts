import { Refusal } from '@waystation/observe';
import { type Method, type Methods, RpcError, type SsbPeer } from '@waystation/scuttlebutt';
import type { RoomConnections } from '../attendance/room-connections.js';
import type { Community } from '../community/community.js';
import type { Tunnels } from '../tunnels/tunnels.js';

/** Gives the address that a peer is limited under. */
type AddressOf = (peer: SsbPeer) => string;

const answer = (call: (peer: SsbPeer) => unknown): Method => ({
  type: 'async',
  call: (_args, peer) => call(peer),
});

/** Every method that a client may call on the room. */
export function roomMethods(
  connections: RoomConnections,
  tunnels: Tunnels,
  community: Community,
  addressOf: AddressOf,
): Methods {
  const metadata = answer(({ id }) => community.metadata(id));
  const time = answer(() => Date.now());
  return {
    'room.metadata': metadata,
    'room.attendants': {
      type: 'source',
      call: (_args, peer, stream) => connections.subscribe(peer, 'attendants', stream),
    },
    'room.ping': time,
    'tunnel.isRoom': metadata,
    'tunnel.endpoints': {
      type: 'source',
      call: (_args, peer, stream) => connections.subscribe(peer, 'endpoints', stream),
    },
    'tunnel.connect': {
      type: 'duplex',
      call: ([request], peer, stream) => tunnels.connect(request, peer, stream),
    },
    'tunnel.announce': answer((peer) => connections.announce(peer, true)),
    'tunnel.leave': answer((peer) => !connections.announce(peer, false)),
    'tunnel.ping': time,
    // Old clients take every server for a pub, and these answers keep them quiet.
    createHistoryStream: { type: 'source', call: (_args, _peer, stream) => stream.end() },
    'invite.use': answer(() => true),
    ...communityMethods(community, addressOf),
  };
}

function communityMethods({ calls, sources }: Community, addressOf: AddressOf): Methods {
  const methods: Record<string, Method> = {};
  for (const [name, call] of Object.entries(calls)) {
    methods[name] = {
      type: 'async',
      call: (args, peer) => call(peer.id, args, addressOf(peer)).catch(throwAsRpcError),
    };
  }
  for (const [name, items] of Object.entries(sources)) {
    methods[name] = {
      type: 'source',
      async call(_args, { id }, stream) {
        try {
          for (const item of items(id)) {
            const hasRoom = stream.write(item);
            if (!hasRoom) await stream.drained();
          }
          stream.end();
        } catch (error) {
          throwAsRpcError(error);
        }
      },
    };
  }
  return methods;
}

function throwAsRpcError(error: unknown): never {
  throw error instanceof Refusal ? new RpcError(error.message) : error;
}
