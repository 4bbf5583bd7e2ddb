import { clientOf, proxyTo } from '../../client/clients';
import { TestRelay } from '../../support/relay';

test('a relay that never answers holds a send up for one request, not two', async () => {
  const { zaxUrl } = await TestRelay.start({ roles: 'zax-relay' });
  const asked = [];
  const silent = await proxyTo(zaxUrl, { intercept: ({ url }) => asked.push(url) });
  const alice = await clientOf([zaxUrl, silent]);
  const { tokens } = await alice.send(alice.publicKey, 'hello');
  expect([Object.keys(tokens), asked]).toEqual([[zaxUrl], ['/info']]);
}, 120_000);
