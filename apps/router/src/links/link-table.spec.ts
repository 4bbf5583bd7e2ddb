import { monotonicMs } from '@waystation/telehash';
import { RouterLinkTable } from './link-table.js';

const pendingLink = (name) => ({
  exchange: { token: name },
  remoteToken: name,
  endpoint: name,
  heardAtMs: monotonicMs(),
  channels: { closeAll() {} },
});

it("one address's handshakes displace its own pending links, and not an older one of another", () => {
  const links = new RouterLinkTable({ telehashMaxLinks: 9 });
  links.addPending(pendingLink('light'), '192.0.2.1');
  for (let i = 0; i < 20_100; i++) links.addPending(pendingLink(`heavy ${i}`), '192.0.2.9');
  expect(links.withToken('light')).toBeDefined();
  expect([...links.all()]).toHaveLength(20_000);
});
