import { onCleanup } from '../../support/cleanup';
import { TestRelay, waystation } from '../../support/relay';
import { eventuallyPasses } from '../../support/wait';

async function bench(...args) {
  const child = waystation(['bench', '--json', '--duration=1s', '--rounds=1', '--warm-up=0', ...args]);
  onCleanup(() => child.stop());
  expect(await child.exited).toBe(0);
  const { operations } = JSON.parse(child.stdout);
  expect(operations).toBeGreaterThan(0);
  return operations;
}

test('the room scenarios count what a named relay did', async () => {
  const relay = await TestRelay.start({ roles: 'ssb-room', rateLimits: 'off' });
  await bench('ssb-room-connect', '--relay', relay.adminUrl);
  const mib = await bench('ssb-room-tunnel', '--relay', relay.adminUrl);
  await eventuallyPasses(async () =>
    expect(await relay.metric('ssb_room_tunnel_bytes_total')).toBe(mib * 256 * 4130),
  );
});
