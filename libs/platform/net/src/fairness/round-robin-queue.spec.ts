import fc from 'fast-check';
import { RoundRobinQueue } from './round-robin-queue.js';

it("gives each holder's items oldest first, whatever was removed in between", () => {
  const step = fc.tuple(fc.constantFrom('add', 'add', 'shift', 'shed', 'expire'), fc.constantFrom('a', 'b'));
  const keepsOrder = (steps) => {
    const queue = new RoundRobinQueue();
    let held = [];
    for (const [number, [action, holder]] of steps.entries()) {
      if (action === 'add') {
        held.push({ holder, number });
        queue.add(holder, held.at(-1));
      } else if (action === 'expire') {
        const isOld = (item) => item.number < number - 5;
        expect(new Set(queue.removeOldestWhile(isOld))).toEqual(new Set(held.filter(isOld)));
        held = held.filter((item) => !isOld(item));
      } else if (action === 'shed') {
        queue.shed();
        const shrunk = ['a', 'b'].find((name) => queue.lengthOf(name) < countOf(held, name));
        held = held.filter((item) => item !== held.find((each) => each.holder === shrunk));
      } else {
        const item = queue.shift();
        expect(item).toBe(item ? held.find((each) => each.holder === item.holder) : held[0]);
        held = held.filter((each) => each !== item);
      }
      expect(queue.size).toBe(held.length);
    }
  };
  fc.assert(fc.property(fc.array(step, { maxLength: 60, size: 'max' }), keepsOrder), { seed: 1 });
});

const countOf = (items, holder) => items.filter((item) => item.holder === holder).length;
