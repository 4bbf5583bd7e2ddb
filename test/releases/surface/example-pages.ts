// How the examples of each page of a release's docs are run. A page that is not named here is run as one
// program, which has to print what its comments say.
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { examplesIn, expectToPrintItsComments, startProgram } from '../../support/guide';
import type { TestRelay } from '../../support/relay';
import type { Build } from '../releases';
import { httpPortsOf } from './full-relay';
import { outputOf } from './run';

const START_MESH = `
import { Mesh } from 'waystation/telehash';
const mesh = await Mesh.start({ host: '127.0.0.1' });
`;
const UNTIL_JOINED = `
while (node.stats.contacts === 0) await new Promise((resolve) => setTimeout(resolve, 20));
`;

/** What the fragments of a page take for granted. */
const PRELUDES = {
  'docs/telehash.md': START_MESH,
  'docs/telehash-finding.md': `${START_MESH}
import { LanDiscovery, PortMapping, WebRtc } from 'waystation/telehash';
const peer = mesh.toJSON();
`,
};

/** These pages' examples each stand alone. Those of other pages build on one another. */
const PAGES_OF_SEPARATE_PROGRAMS = ['docs/ssb-feeds.md'];

const RUNNERS = {
  async 'docs/ssb-feeds.md'({ project, examples: [classic, metafeed] }) {
    expect(await run(project, classic)).toMatch(/^%\S{44}\.sha256\n$/);
    expect(await run(project, metafeed)).toMatch(/tombstone.*ssb:feed\/bendybutt-v1\//s);
  },

  async 'docs/scuttlebutt.md'({ project, examples: [attendants, methods], relay }) {
    const watcher = startProgram(project, attendants, [relay.document.ssbRoom.address]);
    await watcher.waitFor(/membership: true.*type: 'state'/s);
    const callMethods = `
      import { once } from 'node:events';
      import { createServer } from 'node:net';
      import { accept, connect, createIdentity } from 'waystation/scuttlebutt';
      const identity = createIdentity();
      const server = createServer((socket) => accept(socket, { identity, methods })).listen(0, '127.0.0.1');
      await once(server, 'listening');
      const address = \`net:127.0.0.1:\${server.address().port}~shs:\${identity.publicKey.toString('base64')}\`;
      const peer = await connect(address, { identity: createIdentity() });
      console.log(typeof (await peer.call('clock.now')));
      for await (const n of peer.source('clock.count')) if (n === 2) process.exit(0);
      process.exit(1);`;
    expect(await run(project, methods + callMethods)).toBe('number\n');
  },

  /** The other examples broadcast, or ask a NAT gateway or a STUN server, so they are only type-checked. */
  async 'docs/telehash-finding.md'({ project, examples: [uri] }) {
    const check = 'console.log(hashname === mesh.hashname, paths[0].port); await mesh.close();';
    expect(await run(project, START_MESH + uri.replace('192.0.2.1', '127.0.0.1') + check)).toBe(
      'true 4000\n',
    );
  },

  /** Its example is for any telehash library, ours among them. */
  async 'docs/telehash.md'({ project, examples: [link] }) {
    const check = 'console.log((await mesh.link(telehash.hashname)).state); await mesh.close();';
    expect(await run(project, START_MESH + link + check)).toBe('up\n');
  },

  async 'docs/telehash-v1.md'({ project, examples: [tap], relay }) {
    const { host, port } = relay.document.telehashV1;
    const check = `node.lookup(endOf('${host}:${port}'), ({ found }) => { console.log(Boolean(found)); close(); });`;
    const joining = tap.replace(/port: \d+/, `port: ${port}`);
    expect(await run(project, joining + UNTIL_JOINED + check)).toMatch(/^true$/m);
  },

  async 'docs/telehash-v2.md'({ project, examples: [echo], relay }) {
    writeFileSync(join(project, 'seeds.json'), JSON.stringify([relay.document.telehashV2]));
    const greeted = startProgram(project, `${echo}${UNTIL_JOINED} console.log(node.hashname);`);
    const [hashname] = await greeted.waitFor(/^[\da-f]{64}$/m);
    const greeter = startProgram(project, `${echo}${UNTIL_JOINED} await greet('${hashname}');`);
    await greeter.waitFor(/^hello$/m);
  },
};

function run(project: string, code: string) {
  return outputOf(startProgram(project, code), 'The example');
}

export function pagesWithExamples({ root }: Build) {
  const docs = readdirSync(join(root, 'docs'), { recursive: true }).filter((file) => file.endsWith('.md'));
  const pages = ['README.md', ...docs.map((file) => `docs/${file}`)];
  return pages.filter((page) => examplesIn(join(root, page)).length > 0);
}

/** All the examples of a page, as whole programs for the compiler. */
export function programsOf({ root }: Build, page: string) {
  const examples = examplesIn(join(root, page));
  return PAGES_OF_SEPARATE_PROGRAMS.includes(page) ? examples : [(PRELUDES[page] ?? '') + examples.join('')];
}

/** Runs a page of `release` in `project`, with `relay` in place of the one on the default ports. */
export function runExamples({ root }: Build, page: string, project: string, relay: TestRelay) {
  const { zax, telehash } = httpPortsOf(relay);
  const examples = examplesIn(join(root, page)).map((code) =>
    code.replace(/http:\/\/127\.0\.0\.1:(8080|42425)\b/g, (_, port) => (port === '8080' ? zax : telehash)),
  );
  if (page in RUNNERS) return RUNNERS[page]({ project, examples, relay });
  return expectToPrintItsComments(project, examples.join(''));
}
