import { setImmediate as turn } from 'node:timers/promises';
import { emptyPage } from '../messages.js';
import { LongPoll } from './long-poll.js';

/** A waiting long poll, whose reads the test answers by hand. */
async function waitingPoll() {
  const [reads, unheard] = [[], []];
  const ignore = () => undefined;
  const parts = {
    all: new Set(),
    arrivals: { add: ignore, remove: ignore, register: ignore, unheard: (mailbox) => unheard.push(mailbox) },
    messages: { mailboxOf: () => 'mailbox', fetch: () => new Promise((resolve) => reads.push(resolve)) },
    sessions: { checkAccess: ignore, isCurrent: () => true },
  };
  const poll = new LongPoll(parts, { expiresAt: Infinity }, { after: 0, wait: 60 }, { resolve: ignore });
  const answer = async (count) => {
    await turn();
    reads.shift()({ ...emptyPage(0), count });
    await turn();
  };
  poll.start();
  await answer(0);
  return { poll, answer, unheard };
}

it('reports mail as unheard if it ends between the notice and the read', async () => {
  const { poll, unheard } = await waitingPoll();
  poll.look(true);
  poll.end();
  expect(unheard).toEqual(['mailbox']);
});

it('does not count a read that began before the notice', async () => {
  const { poll, answer, unheard } = await waitingPoll();
  poll.look();
  poll.look(true);
  await answer(0);
  poll.end();
  expect(unheard).toEqual(['mailbox']);
});

it('reports nothing if it has read the mail', async () => {
  const { poll, answer, unheard } = await waitingPoll();
  poll.look(true);
  await answer(1);
  poll.end();
  expect(unheard).toEqual([]);
});

it('reports nothing if it ends during a routine look', async () => {
  const { poll, unheard } = await waitingPoll();
  poll.look();
  poll.end();
  expect(unheard).toEqual([]);
});
