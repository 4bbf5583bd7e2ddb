// `chat`: each line of standard input is a message, and the others' messages are printed.
import { createInterface } from 'node:readline';
import { type Chat, type ChatAddress, type ChatEntry, Chats } from '@waystation/mesh';
import { OperatorError, UsageError, messageOf, printable } from '@waystation/settings';
import { note, printJson, printText } from '../../terminal.js';
import type { ChatFlags } from './flags.js';
import { parseHashname, tidy } from './identity.js';
import { allowOnly, linkWith, runSession } from './session.js';

const SHORT_HASHNAME = 8;
const MAX_NAME_LENGTH = 40;

export function chat(target: string | undefined, flags: ChatFlags): Promise<never> {
  const allowed = flags.allow?.map(parseHashname) ?? [];
  const address = target === undefined ? undefined : parseAddress(target);
  if (!address === !flags.allow) throw new UsageError('Give either an address to join, or --allow to lead.');
  const chats = new Chats();
  const accept = address ? undefined : allowOnly(allowed);
  return runSession(flags, { accept, plugins: [chats] }, async (mesh) => {
    const profile = flags.name ?? mesh.hashname.slice(0, SHORT_HASHNAME);
    if (address) await linkWith(mesh, address.leader, flags);
    const room = address
      ? chats.follow(address, { profile })
      : chats.lead({ profile, admit: ({ from }) => allowed.includes(from) });
    const unprintable = show(room, flags);
    if (address) {
      await room.join({ signal: AbortSignal.timeout(flags.timeout) }).catch(() => {
        throw new OperatorError('The leader did not admit you. It prints a new address each time it starts.');
      });
    } else note(`Others join with the address ${room.leader}/${room.id}`);
    await Promise.race([speak(room), unprintable]);
    if (!(await room.leave())) throw new OperatorError('Not everyone has acknowledged your last messages.');
  });
}

function parseAddress(text: string): ChatAddress {
  const [, leader, id] = /^(\w{52})\/([a-z2-7]{12}[acegikmoqsuwy246])$/.exec(tidy(text)) ?? [];
  if (!leader || !id) throw new UsageError(`"${text}" is not a chat's address, which is HASHNAME/ID.`);
  return { leader: parseHashname(leader), id };
}

async function speak(room: Chat): Promise<void> {
  for await (const line of createInterface({ input: process.stdin, crlfDelay: Infinity })) {
    try {
      if (line.trim() !== '') room.send(line);
    } catch (error) {
      note(`Not sent. ${messageOf(error)}`);
    }
  }
}

/** Rejects if standard output closes. */
function show(room: Chat, { json }: ChatFlags): Promise<never> {
  const nameOf = (from: string): string => room.members.find((member) => member.from === from)?.text ?? '';
  // Anyone can take any name, so the hashname comes first.
  const label = (from: string): string =>
    `${from.slice(0, SHORT_HASHNAME)} ${printable(nameOf(from).slice(0, MAX_NAME_LENGTH))}`;
  room.on('connect', ({ from }) => note(`${label(from)} is here.`));
  room.on('disconnect', ({ from }, left) => note(`${label(from)} ${left ? 'has left' : 'is cut off'}.`));
  const failure = new Promise<never>((_, reject) => {
    const print = (message: ChatEntry, edited: boolean): void => {
      const { from, id, text } = message;
      // Later lines are indented, so that none can pass for another's message.
      const printing = json
        ? printJson({ from, name: nameOf(from), id, text, edited })
        : printText(`${label(from)}${edited ? ' (edited)' : ''}: ${text.replaceAll('\n', '\n  ')}`);
      printing.then(() => room.acknowledge(message, 'read'), reject);
    };
    room.on('message', (message) => print(message, false)).on('edit', (message) => print(message, true));
  });
  // It may come while the caller is still waiting to join.
  failure.catch(() => undefined);
  return failure;
}
