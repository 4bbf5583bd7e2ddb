import { StockPoller } from './stock-poller.js';

const messagesUpTo = (count) =>
  Array.from({ length: count }, (_, time) => ({ from: 'alice', nonce: String(time), time }));
/** In an order that depends on how many there are, as in a large Redis hash. */
const shuffled = (messages) =>
  messages.toSorted((a, b) => ((a.time * messages.length) % 997) - ((b.time * messages.length) % 997));

test('a large mailbox comes whole and in order of arrival, though it is listed in no order and grows meanwhile', async () => {
  let count = 700;
  const withRetry = async ({ cmd, start }) => {
    if (start === 300) count = 701;
    const answer = cmd === 'count' ? count : shuffled(messagesUpTo(count)).slice(start, start + 100);
    return { open: () => answer };
  };
  const poller = new StockPoller({ withRetry, report() {} }, () => 0);
  expect(await poller.poll()).toEqual(messagesUpTo(701));
  expect(await poller.poll()).toEqual([]);
});
