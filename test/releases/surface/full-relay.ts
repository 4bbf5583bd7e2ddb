import { once } from 'node:events';
import { createServer } from 'node:http';
import { onCleanup } from '../../support/cleanup';
import { TestRelay } from '../../support/relay';
import type { Build } from '../releases';

export const ADMIN_TOKEN = 'token-of-the-release-guard';
export const ADMIN_HEADERS = { authorization: `Bearer ${ADMIN_TOKEN}`, 'content-type': 'application/json' };

/** A well-formed Scuttlebutt id, the same in every run. */
export const feedIdOf = (byte: number) => `@${Buffer.alloc(32, byte).toString('base64')}.ed25519`;

/** Takes the place of a push service and of an operator's webhook. */
async function startWakeReceiver() {
  const server = createServer((_, response) => response.writeHead(201).end());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close());
  return `http://127.0.0.1:${server.address().port}`;
}

/** A build's relay with every role and both kinds of wake-up. */
export async function startFullRelay({ bin }: Build, settings = {}) {
  const wakeUrl = await startWakeReceiver();
  return TestRelay.start({
    bin,
    roles: 'all',
    rateLimits: 'off',
    adminToken: ADMIN_TOKEN,
    ssbRoomAdmins: feedIdOf(1),
    wakePushHosts: wakeUrl,
    wakeContact: 'mailto:operator@example.org',
    wakeWebhookUrl: wakeUrl,
    wakeWebhookSecret: 's'.repeat(32),
    ...settings,
  });
}

/** The origin of each HTTP port, by the name of its entry in the well-known document. */
export function httpPortsOf({ adminUrl, document }: TestRelay) {
  const telehashHttp = document.telehash.paths.find(({ type }) => type === 'http');
  return {
    admin: adminUrl,
    zax: document.zax.url,
    telehash: new URL(telehashHttp.url).origin,
    ssbWeb: document.ssbWeb.url,
  };
}
