import { once } from 'node:events';
import { createServer } from 'node:http';
import { onCleanup } from '../support/cleanup';
import { TestRelay, waystation } from '../support/relay';
import { eventuallyPasses, freePort } from '../support/wait';

let relay;
beforeAll(async () => (relay = await TestRelay.start()));

async function doctor(...args) {
  const child = waystation(['doctor', ...args]);
  return { code: await child.exited, output: child.output };
}

async function serving(document) {
  const server = createServer((_, response) => response.end(JSON.stringify(document)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close());
  return `http://127.0.0.1:${server.address().port}`;
}

test('the doctor passes every protocol and transport of a healthy relay, and leaves no mail', async () => {
  const { code, output } = await doctor(relay.zaxUrl, '--json', '--timeout', '40s');
  const { checks } = JSON.parse(output);
  expect([code, checks.filter(({ ok }) => !ok)]).toEqual([0, []]);
  const names =
    'document zax-clock zax-message zax-push zax-long-poll zax-file telehash-udp4 telehash-tcp4 telehash-http telehash-ws telehash-box';
  expect(checks.map(({ check }) => check).sort()).toEqual(names.split(' ').sort());
  expect(await relay.metric('telehash_bridged_packets_total')).toBeGreaterThanOrEqual(4);
  expect(await relay.metric('stored_bytes')).toBeLessThan(1000);
});

test('it says what failed and what to fix, as text, and exits 1', async () => {
  const paths = [{ type: 'tcp4', ip: '127.0.0.1', port: await freePort() }];
  const url = await serving({ telehash: { ...relay.document.telehash, paths }, 'new\x1b[2J': {} });
  const { code, output } = await doctor(url);
  expect(code).toBe(1);
  expect(output).toMatch(/^FAIL {2}telehash-tcp4 .*\n +connect ECONNREFUSED.*\n +To mend: Open that port/m);
  expect(output).toContain('new\\u001b[2J');
  expect(output).toContain('3 of 4 checks failed.');
  expect((await doctor('relay.example')).code).toBe(2);
});

test('it repeats, and exports each round as metrics', async () => {
  const document = {};
  const child = waystation(['doctor', await serving(document), '--every', '100ms', '--metrics-port', '0']);
  const [, port] = await child.waitFor(/on port (\d+)/);
  const scrape = async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  await eventuallyPasses(async () =>
    expect(await scrape()).toContain('waystation_doctor_up{check="document"} 0'),
  );
  document.telehash = relay.document.telehash;
  await eventuallyPasses(async () =>
    expect(await scrape()).toContain('waystation_doctor_up{check="telehash-box"} 1'),
  );
  expect(await child.stop()).toBe(0);
});
