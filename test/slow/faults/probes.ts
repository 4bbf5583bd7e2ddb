import { eventually, eventuallyPasses } from '../../support/wait';
import { PATIENCE_MS } from './topologies';

export const healthOf = async (relay) => (await relay.readiness()).json();

export async function untilReady(relays) {
  for (const relay of relays) {
    await eventuallyPasses(
      async () => expect(await healthOf(relay)).toMatchObject({ status: 'ready', problems: [] }),
      PATIENCE_MS,
    );
  }
}

/** Waits for the sweep, a repeating job, to run again. Each run gives this key an expiry. */
export async function untilJobsRun(nodes) {
  const onOwner = (command) =>
    Promise.any(nodes.map(({ client }) => client.call(command, 'w1:{cluster}:sweep')));
  await eventuallyPasses(() => onOwner('persist'), PATIENCE_MS);
  await eventually(async () => (await onOwner('persist')) === 1, PATIENCE_MS);
}
