import { once } from 'node:events';
import { join } from 'node:path';
import { generateIdentity } from '@waystation/telehash';
import { Child } from '../../support/process';
import { ROOT, TestRelay } from '../../support/relay';
import { eventually } from '../../support/wait';
import { echo, startMesh, udpFilter } from '../../telehash/meshes';
import { pathOf } from '../../telehash/support';

let relay;
beforeAll(async () => {
  relay = (await TestRelay.start()).document.telehash;
});

describe.each(['1a', '2a', '3a'])('with the stock endpoint on %s', (csid) => {
  test.each([
    ['we', 'directly'],
    ['it', 'directly'],
    ['we', 'through the relay'],
    ['it', 'through the relay'],
  ])('%s can begin a link %s', async (who, how) => {
    const router = how === 'directly' ? undefined : relay;
    const { process: stock } = new Child(
      process.execPath,
      [join(ROOT, 'test/peers/telehash-v3/run-endpoint.cjs')],
      {
        stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      },
    );
    stock.send({ csids: [csid], router });
    const [theirs] = await once(stock, 'message');
    const mesh = await startMesh({ identity: generateIdentity(), routers: router ? [router] : [] });

    if (who === 'we') await mesh.link(router ? theirs.hashname : theirs);
    else stock.send(router ? mesh.hashname : mesh.toJSON());
    const link = await eventually(
      () => mesh.links.find(({ hashname, state }) => hashname === theirs.hashname && state === 'up') ?? false,
    );
    const answer = await askPath(link);
    expect([link.csid, link.path.type, mesh.warnings]).toEqual([csid, router ? 'peer' : 'udp4', []]);
    expect(answer).toHaveProperty('type');
  });
});

/** Asks until answered: the stock endpoint drops a request that overtakes our handshake. */
function askPath(link) {
  let answer;
  const handler = {
    packet: ({ json }) => {
      answer ??= json.path;
    },
  };
  let askedAtMs = 0;
  return eventually(() => {
    if (!answer && Date.now() - askedAtMs >= 500) {
      askedAtMs = Date.now();
      link.channels.openUnreliable({ type: 'path', paths: [] }, handler);
    }
    return answer ?? false;
  });
}

describe('when UDP dies', () => {
  async function behindFilter(...others) {
    const filter = await udpFilter(pathOf(relay, 'udp4'));
    const routers = [{ keys: relay.keys, paths: [filter.path, ...others] }];
    return { filter, mesh: await startMesh({ routers, keepaliveMs: 200 }) };
  }
  const expectReachable = async (mesh) =>
    expect(await echo(await (await startMesh({ routers: [relay] })).link(mesh.hashname))).toBe('hello');

  test('on one port, a link takes a new one', async () => {
    const { filter, mesh } = await behindFilter(pathOf(relay, 'tcp4'));
    const [dead] = filter.ports();
    filter.passes = (port) => port !== dead;
    expect(await once(mesh.routers[0], 'path')).toEqual([filter.path]);
    await expectReachable(mesh);
  });

  test.each(['tcp4', 'ws'])('altogether, a link moves to %s, and back when it works again', async (type) => {
    const { filter, mesh } = await behindFilter(pathOf(relay, type));
    filter.passes = () => false;
    await eventually(() => mesh.routers[0].path?.type === type, 60_000);
    await expectReachable(mesh);
    filter.passes = () => true;
    await eventually(() => mesh.routers[0].path?.type === 'udp4', 60_000);
  });

  test('for good, a link goes down, and comes up when its peer is back', async () => {
    const ann = await startMesh({ keepaliveMs: 200 });
    const bob = await startMesh();
    const filter = await udpFilter(bob.paths[0]);
    // With a router no paths are exchanged, so there is no way round the filter.
    const link = await ann.link({ ...bob.toJSON(), paths: [filter.path] }, { router: true });
    filter.passes = () => false;
    await once(link, 'down');
    filter.passes = () => true;
    expect(await echo(await link.whenUp())).toBe('hello');
  });
});
