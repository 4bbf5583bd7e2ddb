import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { Mesh } from '@waystation/mesh';
import { encodePacket, fromBase32, generateIdentity, hashnameOf, toBase32 } from '@waystation/telehash';
import fc from 'fast-check';
import { onCleanup } from '../support/cleanup';
import { expectGuideToRun } from '../support/guide';
import { TestRelay } from '../support/relay';
import { eventuallyPasses } from '../support/wait';
import { echo, startMesh, udpFilter } from './meshes';

const JWT = ['{"alg":"HS256"}', '{"sub":"ann"}', 'signature']
  .map((part) => Buffer.from(part).toString('base64url'))
  .join('.');

describe('two meshes with no router', () => {
  const uriOf = ({ keys, paths }) => `link://127.0.0.1:${paths[0].port}/?cs3a=${keys['3a']}`;
  test.each([
    ['link JSON', (json) => json],
    ['its text', (json) => JSON.stringify(json)],
    ['a JWK', ({ hashname, keys, paths }) => ({ kty: 'hashname', kid: hashname, cs3a: keys['3a'], paths })],
    ['a URI', uriOf],
  ])('link by %s', async (_, form) => {
    const ann = await startMesh();
    const bob = await startMesh();
    const incoming = once(bob, 'link');
    const link = await ann.link(form(bob.toJSON()));
    const [back] = await incoming;
    expect([link.hashname, back.hashname]).toEqual([bob.hashname, ann.hashname]);
    expect([await echo(link, 'there'), await echo(back, 'back')]).toEqual(['there', 'back']);
  });

  test('link over TCP when that is the only path', async () => {
    const ann = await startMesh();
    const bob = await startMesh({ tcp: true });
    const link = await ann.link({ ...bob.toJSON(), paths: bob.paths.filter(({ type }) => type === 'tcp4') });
    expect(await echo(link)).toBe('hello');
  });

  test('verify hashnames that include the undefined cipher sets', async () => {
    const { keys, secrets } = generateIdentity(['3a']);
    const more = { ...keys, '1b': randomBytes(33), '1c': randomBytes(65), '2b': randomBytes(294) };
    const ann = await startMesh({ identity: { keys: more, secrets } });
    const bob = await startMesh();
    await ann.link(bob.toJSON());
    expect(bob.links.map(({ hashname }) => hashname)).toEqual([hashnameOf(more)]);
    expect(await echo(await (await startMesh()).link(ann.toJSON()))).toBe('hello');
  });

  test('show the policy a JWT and a URI, and give no answer to those that it refuses', async () => {
    const asked = [];
    const bob = await startMesh({ accept: async (request) => asked.push(request) && request.jwt === JWT });
    const ann = await startMesh();
    const eve = await startMesh();
    const stop = new AbortController();
    const refused = eve.link(bob.toJSON(), { signal: stop.signal });
    await ann.link(uriOf(bob.toJSON()), { jwt: JWT });
    expect(asked).toContainEqual({ hashname: ann.hashname, jwt: JWT, uri: uriOf(bob.toJSON()) });
    expect(asked).toContainEqual({ hashname: eve.hashname });
    stop.abort(new Error('enough'));
    await expect(refused).rejects.toThrow('enough');
    expect([eve.links, bob.links.length]).toEqual([[], 1]);
  });

  test('tell each other of a close, and can link again', async () => {
    const ann = await startMesh();
    const bob = await startMesh();
    const link = await ann.link(bob.toJSON());
    const closed = once(bob.links[0], 'close');
    link.close();
    await closed;
    await expect(link.whenUp()).rejects.toThrow('is closed');
    expect(await echo(await ann.link(bob.toJSON()))).toBe('hello');
  });

  test("come up again when a new mesh takes over one's identity", async () => {
    const ann = await startMesh();
    const bob = await startMesh();
    await echo(await bob.link(ann.toJSON()));
    const [link] = ann.links;
    const again = once(link, 'up');
    await (await startMesh({ identity: bob.identity })).link(ann.toJSON());
    await again;
    expect([await echo(link), ann.links]).toEqual(['hello', [link]]);
  });

  test('end a wait when the mesh closes', async () => {
    const ann = await startMesh();
    const bob = await startMesh({ accept: undefined });
    const waiting = expect(ann.link(bob.toJSON())).rejects.toThrow('The mesh is closed.');
    await ann.close();
    await waiting;
  });

  test.each([
    ['deflate', 'deflate', true],
    ['cbor', 'cbor', false],
    ['deflate', 'cbor', false],
    ['deflate', undefined, false],
  ])('talk when one offers %s and the other %s', async (ours, theirs, shrinks) => {
    const ann = await startMesh({ compression: ours });
    const bob = await startMesh({ compression: theirs });
    const filter = await udpFilter(bob.paths[0]);
    const text = 'a'.repeat(1000);
    expect(await echo(await ann.link({ ...bob.toJSON(), paths: [filter.path] }), text)).toBe(text);
    expect(Math.max(...filter.sizes) < text.length).toBe(shrinks);
  });

  test('refuse unknown channels, and turn a handler that throws into a warning', async () => {
    const ann = await startMesh();
    const bob = await startMesh();
    bob.handle('broken', () => JSON.parse('{'));
    const link = await ann.link(bob.toJSON());
    await expect(echo(link, '', 'other')).rejects.toThrow('unknown type');
    await expect(echo(link, '', 'broken')).rejects.toThrow('failed');
    expect(bob.warnings).toHaveLength(1);
  });

  test('ignore junk, on the wire and inside a link', async () => {
    const ann = await startMesh();
    const bob = await startMesh({ identity: generateIdentity() });
    const link = await ann.link(bob.toJSON());
    const socket = createSocket('udp4');
    onCleanup(() => socket.close());
    const heads = fc.constantFrom([], [0, 0], [0, 1, 0x1a], [0, 1, 0x2a], [0, 1, 0x3a]);
    const wires = fc.tuple(heads, fc.uint8Array({ maxLength: 700, size: 'max' }));
    for (const [head, rest] of fc.sample(wires, { seed: 1, numRuns: 100 })) {
      socket.send(Buffer.from([...head, ...rest]), bob.paths[0].port, '127.0.0.1');
    }
    for (const paths of fc.sample(fc.jsonValue({ maxDepth: 2 }), { seed: 1, numRuns: 50 })) {
      link.channels.notify({ type: 'path', paths });
      link.channels.carrier.transmit(encodePacket({ c: paths, type: paths }));
    }
    expect([await echo(link), bob.warnings, bob.links.length]).toEqual(['hello', [], 1]);
  });

  test("keep a router away from the app's handlers", async () => {
    const app = await startMesh();
    const router = await startMesh();
    const [, back] = await Promise.all([
      app.link(router.toJSON(), { router: true }),
      router.link(app.toJSON()),
    ]);
    await expect(echo(back, 'let me in')).rejects.toThrow('unknown type');
  });

  test('say what is wrong with a target', async () => {
    const ann = await startMesh();
    const bob = await startMesh({ identity: generateIdentity(['1a']) });
    await expect(ann.link('bob')).rejects.toThrow('Link to a hashname');
    await expect(ann.link(bob.hashname)).rejects.toThrow('no router to ask');
    await expect(ann.link(ann.toJSON())).rejects.toThrow('itself');
    await expect(ann.link(bob.toJSON())).rejects.toThrow('no usable key');
    await expect(ann.link({ ...bob.toJSON(), hashname: ann.hashname })).rejects.toThrow('The keys belong to');
    await expect(Mesh.start({ host: '127.0.0.1', port: bob.paths[0].port })).rejects.toThrow('EADDRINUSE');
  });
});

describe('two meshes with a relay', () => {
  let relay, routers;
  beforeAll(async () => {
    relay = await TestRelay.start();
    routers = [relay.document.telehash];
  });

  test("run the guide's examples, which print what their comments say", () =>
    expectGuideToRun('docs/telehash-library.md', 'http://127.0.0.1:42425', relay.adminUrl));

  test('link by hashname on their best cipher set, and move off the bridge', async () => {
    const ann = await startMesh({ routers, identity: generateIdentity(['1a', '3a']) });
    const bob = await startMesh({ routers, identity: generateIdentity(['1a', '3a']) });
    const link = await ann.link(bob.hashname);
    expect([link.csid, await echo(link)]).toEqual(['3a', 'hello']);
    await eventuallyPasses(() => expect(link.path).toEqual(bob.paths[0]));
  });

  test('link by an invitation, which does not show the hashname', async () => {
    const asked = [];
    const bob = await startMesh({ routers, accept: ({ uri }) => asked.push(uri) > 0 });
    const ann = await startMesh({ accept: undefined });
    const uri = await bob.invite();
    expect(uri).not.toContain(bob.hashname);
    const link = await ann.link(uri);
    expect([link.hashname, await echo(link), asked]).toEqual([bob.hashname, 'hello', [uri]]);
    expect(await ann.link(uri)).toBe(link);
  });

  test('link by an invitation that has only the digest of its fragment', async () => {
    const ann = await startMesh();
    const bob = await startMesh({ routers });
    const [base, fragment] = (await bob.invite()).split('#');
    const link = await ann.link(`${base}#${toBase32(fromBase32(fragment).subarray(-8))}`);
    expect(link.hashname).toBe(bob.hashname);
  });

  test('do not take an endpoint for the one that made the fragment', async () => {
    const ann = await startMesh();
    const bob = await startMesh({ routers });
    const eve = await startMesh({ routers });
    const uri = `${(await eve.invite()).split('#')[0]}#${(await bob.invite()).split('#')[1]}`;
    const stop = new AbortController();
    const waiting = ann.link(uri, { signal: stop.signal });
    await echo((await once(eve, 'link'))[0]);
    stop.abort(new Error('enough'));
    await expect(waiting).rejects.toThrow('enough');
  });
});
