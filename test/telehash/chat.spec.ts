import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Chats, Mailbox, Mesh } from '@waystation/mesh';
import { encodePacket } from '@waystation/telehash';
import { onCleanup, temporaryFolder } from '../support/cleanup';
import { Child } from '../support/process';
import { ROOT, TestRelay } from '../support/relay';
import { eventually, eventuallyPasses } from '../support/wait';
import { stockChatter } from './stock-chatter';

const LONG = 'é'.repeat(3000);

let relay, router;
beforeAll(async () => {
  relay = await TestRelay.start({ rateLimits: 'off' });
  router = relay.document.telehash;
});

async function person({ routers = [router], receive = undefined } = {}) {
  const mailbox = new Mailbox({ receive });
  const chats = new Chats({ mailbox });
  const self = {
    chats,
    mailbox,
    mesh: undefined,
    async arrive() {
      const identity = self.mesh?.identity;
      const plugins = [mailbox, chats];
      const mesh = await Mesh.start({ host: '127.0.0.1', identity, routers, plugins, accept: () => true });
      onCleanup(() => mesh.close());
      self.mesh = mesh;
    },
  };
  await self.arrive();
  return self;
}

function watch(chat) {
  const seen = { message: [], edit: [], receipt: [], connect: [], disconnect: [] };
  for (const [event, list] of Object.entries(seen)) chat.on(event, (value) => list.push(value));
  onCleanup(() => void chat.leave());
  return Object.assign(chat, { seen, texts: () => seen.message.map(({ text }) => text) });
}

const lead = ({ chats }, options = {}) =>
  watch(chats.lead({ profile: 'Leader', admit: () => true, ...options }));

async function enter({ chats }, address, profile = 'Guest') {
  const chat = watch(chats.follow(address, { profile }));
  await chat.join();
  return chat;
}

describe.each(['directly', 'through the relay'])('chat with the stock endpoint %s', (way) => {
  const direct = way === 'directly';
  async function meet() {
    const us = await person({ routers: direct ? [] : [router] });
    const stock = await stockChatter({ router: direct ? undefined : router, peer: us.mesh.hashname });
    const link = await us.mesh.link(direct ? stock.link : stock.link.hashname);
    return { us, stock, link };
  }

  async function talk(chat, stock, link) {
    const id = chat.send(LONG);
    await stock.hears({ type: 'chat', id, text: LONG });
    for (const message of ['one', LONG, { type: 'ack', id, ack: 'read' }]) stock.order('say', { message });
    await eventuallyPasses(() =>
      expect(chat.seen.receipt).toEqual([{ from: link.hashname, id, state: 'read' }]),
    );
    expect(chat.texts()).toEqual(['one', LONG]);
    expect(chat.members.map(({ text }) => text)).toEqual(['Stock']);
    expect(link.path.type).toBe(direct ? 'udp4' : 'peer');
  }

  it('works when it leads', async () => {
    const { us, stock, link } = await meet();
    stock.order('lead');
    const { id } = await stock.hears({ type: 'leading' });
    await talk(await enter(us, { leader: link.hashname, id }), stock, link);
  });

  it('works when we lead and invite it', async () => {
    const { us, stock, link } = await meet();
    const chat = lead(us, { admit: undefined });
    chat.send('before you came');
    await chat.invite(link.hashname);
    await stock.hears({ type: 'chat', text: 'before you came' });
    await talk(chat, stock, link);
  });
});

describe('chat', () => {
  it('connects a group of three, who go on without their leader', async () => {
    const a = await person();
    const b = await person();
    const c = await person();
    const first = lead(a);
    const second = await enter(b, first, 'B');
    second.send('early');
    const invited = new Promise((resolve) => c.chats.once('invite', resolve));
    await first.invite(c.mesh.hashname);
    const third = await enter(c, await invited, 'C');
    await eventuallyPasses(() => expect([first.texts(), third.texts()]).toEqual([['early'], ['early']]));
    expect(third.members.map(({ text }) => text)).toEqual(['Leader', 'B']);

    expect(await first.leave()).toBe(true);
    const id = third.send('helo');
    third.edit('hello');
    await eventuallyPasses(() => expect(second.seen.edit).toMatchObject([{ id, text: 'hello' }]));
    second.acknowledge(second.seen.message[0], 'read');
    await eventuallyPasses(() =>
      expect(third.seen.receipt).toEqual([{ from: b.mesh.hashname, id, state: 'read' }]),
    );
    expect(second.texts()).toEqual(['helo']);
  });

  it('reaches a member through a box when the two are never there together, and only once', async () => {
    const a = await person();
    const b = await person();
    const first = lead(a);
    const second = await enter(b, first);
    await b.mesh.close();
    await eventually(() => first.seen.disconnect.length > 0, 50_000);
    first.send('while you were away');
    first.send(LONG);
    await first.post();
    await a.mesh.close();
    await b.arrive();
    await eventuallyPasses(() => expect(second.texts()).toEqual(['while you were away', LONG]));

    await a.arrive();
    first.send('back');
    await second.join();
    await eventuallyPasses(() => expect(second.texts()).toEqual(['while you were away', LONG, 'back']));
  });

  it('admits nobody by default, and stops waiting when aborted', async () => {
    const a = await person();
    const b = await person();
    const first = lead(a, { admit: undefined });
    await expect(enter(b, first)).rejects.toThrow('refused');
    expect(first.members).toEqual([]);

    await a.mesh.close();
    const stop = new AbortController();
    const joining = watch(b.chats.follow({ leader: first.leader, id: 'a'.repeat(13) }, { profile: '' })).join(
      stop,
    );
    stop.abort(new Error('enough'));
    await expect(joining).rejects.toThrow('enough');
  });

  it('refuses a message that is too long without breaking the chain', async () => {
    const first = lead(await person());
    const second = await enter(await person(), first);
    expect(() => first.send('x'.repeat(60_000))).toThrow('limit');
    first.send('x'.repeat(59_000));
    await eventuallyPasses(() => expect(second.texts()).toEqual(['x'.repeat(59_000)]));
  });

  it.each([
    ['an id out of its chain', encodePacket({ type: 'chat', id: 'a'.repeat(13), text: 'x' }), 'unsequenced'],
    ['no id', encodePacket({ type: 'chat', text: 'x' }), 'unsequenced'],
    ['no packet', Buffer.of(9, 9, 9), 'failed'],
  ])('closes a channel that brings %s, and tells the app nothing', async (_, body, reason) => {
    const a = await person();
    const b = await person();
    const first = lead(a);
    await enter(b, first);
    const { channels } = await b.mesh.link(a.mesh.hashname);
    const closed = new Promise((resolve) => {
      const open = { type: 'chat', chat: first.id, last: first.id };
      channels.openReliable(open, { packet() {}, closed: resolve }).send({ enc: 'lob' }, body);
    });
    expect([await closed, first.texts()]).toEqual([reason, []]);
  });

  it("prints what the guide's comments say, and then lets the process end", async () => {
    const cwd = temporaryFolder();
    const guide = readFileSync(join(ROOT, 'docs/telehash-chat.md'), 'utf8');
    const code = [...guide.matchAll(/^```js\n(.*?)^```/gms)].map(([, example]) => example).join('');
    const printed = [...code.matchAll(/console\.log.* \/\/ (.*\n)/g)].map(([, line]) => line);
    expect(printed).toHaveLength(3);
    mkdirSync(join(cwd, 'node_modules'));
    symlinkSync(ROOT, join(cwd, 'node_modules/waystation'));
    writeFileSync(join(cwd, 'guide.mjs'), code.replaceAll('http://127.0.0.1:8080', relay.zaxUrl));
    const child = new Child(process.execPath, ['guide.mjs'], { cwd });
    expect([await child.exited, child.stderr, child.stdout]).toEqual([0, '', printed.join('')]);
  });
});
