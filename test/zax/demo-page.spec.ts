import { TestRelay } from '../support/relay';

async function root(settings) {
  const relay = await TestRelay.start({ roles: 'zax-relay', ...settings });
  return fetch(`http://127.0.0.1:${new URL(relay.zaxUrl).port}/`);
}

test('on loopback the root is a page that calls itself a demo, under a strict policy', async () => {
  const response = await root({});
  expect(await response.text()).toContain('This is a demo.');
  expect(response.headers.get('content-security-policy')).toMatch(/^default-src 'none'; script-src 'self';/);
});

test.each([
  [{ demoPage: 'off' }, 404],
  [{ publicHost: 'relay.example' }, 404],
  [{ publicHost: 'relay.example', demoPage: 'on' }, 200],
])('with %j the root gives %i', async (settings, status) => {
  expect((await root(settings)).status).toBe(status);
});
