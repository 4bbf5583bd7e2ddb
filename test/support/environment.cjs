// Jest's Node environment, which also fails a test file that leaves a timer, a socket or a process running.
const { setTimeout: sleep } = require('node:timers/promises');
const { TestEnvironment } = require('jest-environment-node');

/** How long what has been closed may take to finish closing, on a busy machine. */
const GRACE_MS = 3000;
const PAUSE_MS = 10;

/** What keeps the process alive now, beyond `baseline`. Pipes are left out, since output opens them on first use. */
function resourcesBeyond(baseline) {
  const active = process.getActiveResourcesInfo().filter((type) => !/^(Pipe|TTY)Wrap$/.test(type));
  for (const type of baseline) {
    if (active.includes(type)) active.splice(active.indexOf(type), 1);
  }
  return active;
}

module.exports = class LeakCheckingEnvironment extends TestEnvironment {
  #baseline = resourcesBeyond([]);

  async handleTestEvent(event, state) {
    if (event.name !== 'run_finish') return;
    const giveUpAt = performance.now() + GRACE_MS;
    while (resourcesBeyond(this.#baseline).length > 0 && performance.now() < giveUpAt) await sleep(PAUSE_MS);
    const leaks = resourcesBeyond(this.#baseline);
    if (leaks.length === 0) return;
    const advice = 'Run this file with --detectOpenHandles to see where.';
    state.unhandledErrors.push(new Error(`The tests left running: ${leaks.join(', ')}. ${advice}`));
  }
};
