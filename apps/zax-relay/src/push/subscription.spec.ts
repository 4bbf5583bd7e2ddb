import { setImmediate as turn } from 'node:timers/promises';
import { emptyPage } from '../messages/mail-page.js';
import { LongPoll } from './long-poll.js';

/** A waiting long poll, whose reads the test answers by hand. */
async function waitingPoll() {
  const reads = [];
  const woken = [];
  const ignore = () => undefined;
  const parts = {
    all: new Set(),
    notifier: {
      add: ignore,
      remove: ignore,
      register: ignore,
      wakeRecipient: (mailbox) => woken.push(mailbox),
    },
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
  return { poll, answer, woken };
}

it('wakes the recipient if it ends between the notice and the read', async () => {
  const { poll, woken } = await waitingPoll();
  poll.poll(true);
  poll.end();
  expect(woken).toEqual(['mailbox']);
});

it('does not count a read that began before the notice', async () => {
  const { poll, answer, woken } = await waitingPoll();
  poll.poll();
  poll.poll(true);
  await answer(0);
  poll.end();
  expect(woken).toEqual(['mailbox']);
});

it('wakes nobody if it has read the mail', async () => {
  const { poll, answer, woken } = await waitingPoll();
  poll.poll(true);
  await answer(1);
  poll.end();
  expect(woken).toEqual([]);
});

it('wakes nobody if it ends during a routine poll', async () => {
  const { poll, woken } = await waitingPoll();
  poll.poll();
  poll.end();
  expect(woken).toEqual([]);
});
