import { randomBytes } from 'node:crypto';
import { connect, createIdentity, keepAlive } from '@waystation/scuttlebutt';
import { temporaryFolder } from '../support/cleanup';
import { TestRelay, waystation } from '../support/relay';
import { eventually, eventuallyPasses } from '../support/wait';
import { addressOf, attend, bytesOf, checkRoom, sendAll } from './support';

const MIB = 1024 * 1024;

describe('an embedded room', () => {
  let relay, address;
  const drops = (reason) => relay.metric('drops_total', { role: 'ssb-room', reason });
  beforeAll(async () => {
    relay = await TestRelay.start({ roles: 'ssb-room', ssbTunnelRate: '2MiB' });
    address = addressOf(relay);
  });

  test('passes every check of the stock clients, and counts a failed handshake without logging it', async () => {
    const logged = relay.child.stderr;
    expect(await checkRoom(relay)).toEqual({ passed: 12, failed: [] });
    expect([await drops('wrong_network'), relay.child.stderr]).toEqual([1, logged]);
  }, 240_000);

  test('tunnels from WebSocket to TCP on one port, no faster than --ssb-tunnel-rate', async () => {
    const alice = await attend(address.replace('net:', 'ws://'));
    const bob = await attend(address);
    const [near, far] = await alice.tunnelTo(bob);
    const sent = randomBytes(4 * MIB);
    const startedAt = performance.now();
    const [received] = await Promise.all([bytesOf(far), sendAll(near, sent)]);
    expect(received.equals(sent)).toBe(true);
    expect(performance.now() - startedAt).toBeGreaterThan(700);
    alice.peer.destroy();
    await eventually(() => bob.events.some(({ type, id }) => type === 'left' && id === alice.id));
    await eventually(async () => (await relay.metric('ssb_room_tunnel_ends')) === 0);
  });

  test('lets a client leave and return without hanging up', async () => {
    const alice = await attend(address);
    const bob = await attend(address);
    await bob.peer.call('tunnel.leave');
    await expect(bytesOf(alice.peer.duplex('tunnel.connect', { target: bob.id }))).rejects.toThrow(
      'not in the room',
    );
    await bob.peer.call('tunnel.announce');
    const types = () => alice.events.filter(({ id }) => id === bob.id).map(({ type }) => type);
    await eventuallyPasses(() => expect(types()).toEqual(['joined', 'left', 'joined']));
  });

  test('refuses bad tunnels and a fifth list, and keeps the connection', async () => {
    const alice = await attend(address);
    const bob = await attend(address);
    for (const request of [null, {}, { target: 7 }, { target: alice.id }]) {
      await expect(bytesOf(alice.peer.duplex('tunnel.connect', request))).rejects.toThrow(
        'feed id of someone else',
      );
    }
    const [near, far] = await alice.tunnelTo(bob);
    near.write({ not: 'bytes' });
    await expect(bytesOf(far)).rejects.toThrow('only bytes');
    const lists = [2, 3, 4, 5].map(() => alice.peer.source('tunnel.endpoints'));
    await expect(bytesOf(lists[3])).rejects.toThrow('at most 4 lists');
    expect(await alice.peer.call('whoami')).toEqual({ id: alice.peer.id });
    expect(await alice.peer.call('manifest')).toMatchObject({
      room: { attendants: 'source', metadata: 'async' },
    });
  });
});

test('a room keeps to its network key and its limits, and says goodbye when it stops', async () => {
  const networkKey = randomBytes(32);
  const relay = await TestRelay.start({
    roles: 'ssb-room',
    ssbNetworkKey: networkKey.toString('base64'),
    ssbMaxConnections: 2,
    ssbHandshakeRate: 1,
    ssbIdle: '2s',
  });
  const dial = (key = networkKey) =>
    connect(addressOf(relay), { identity: createIdentity(), networkKey: key });
  const drops = (reason) => relay.metric('drops_total', { reason });
  const lively = await dial();
  const silent = await dial();
  keepAlive(lively, 50);
  keepAlive(silent, 50);
  await expect(dial()).rejects.toThrow('hung up');
  expect(await drops('connection_limit')).toBe(1);

  silent.close();
  const quiet = await eventually(() => dial());
  await eventually(() => quiet.closed);
  expect([await drops('idle'), lively.closed]).toEqual([1, false]);

  await eventually(async () => {
    await expect(dial(randomBytes(32))).rejects.toThrow('hung up');
    return (await drops('handshake_rate')) > 0;
  });
  expect(await relay.child.stop()).toBe(0);
  await eventually(() => lively.closed);
});

test('a room does not start on a keyless copy of the identity, and says why', async () => {
  const dataDir = temporaryFolder();
  await waystation(['identity', '--data-dir', temporaryFolder(), '--keyless-copy', dataDir]).exited;
  await expect(TestRelay.start({ roles: 'ssb-room', dataDir })).rejects.toThrow('needs the private keys');
});
