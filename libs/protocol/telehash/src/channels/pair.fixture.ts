import { decodePacket } from '../encoding/lob.js';
import { Channels } from './channels.js';

const running = [];
afterEach(() => running.splice(0).forEach((stop) => stop()));

/** A repeatable stand-in for Math.random: the MINSTD generator. */
export const seededRandom = (seed) => () => {
  seed = (seed * 48271) % 2147483647;
  return seed / 2147483647;
};

/** The channels of two ends. `delays` gives, for each packet, the delay in ms of each copy that arrives. */
export function pair(opened, delays = () => [0]) {
  let live = true;
  const carrier = (to) => ({
    nowMs: () => Date.now(),
    transmit(inner) {
      const arrive = () => {
        const packet = decodePacket(inner);
        if (live && to().receive(packet) === 'open') opened(to(), packet);
      };
      for (const ms of delays(inner)) {
        if (ms) setTimeout(arrive, ms);
        else setImmediate(arrive);
      }
    },
  });
  const a = new Channels(
    true,
    carrier(() => b),
  );
  const b = new Channels(
    false,
    carrier(() => a),
  );
  const timer = setInterval(() => [a, b].forEach((end) => end.tick(Date.now())), 100);
  running.push(() => {
    live = false;
    clearInterval(timer);
    for (const end of [a, b]) end.closeAll('closed');
  });
  return { a, b };
}
