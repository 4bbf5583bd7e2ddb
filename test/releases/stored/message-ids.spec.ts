import { TestRedis } from '../../support/redis';
import { Replica } from '../drivers/replica';
import { loginAt, sameSessionAt } from '../drivers/zax';
import { CURRENT, RELEASES } from '../releases';

test.each(RELEASES)(
  'a message that $name stored under a lone surrogate is deleted by that id, and by no other',
  async (release) => {
    const old = await Replica.of(release, { redis: (await TestRedis.start()).url, roles: 'zax-relay' });
    const client = await loginAt(old);
    await client.upload(client, 'text', '\ud800');

    const owner = sameSessionAt(await old.replaceWith(CURRENT), client);

    expect(await owner.call('delete', { payload: ['\ud801'] })).toBe('1');
    expect(await owner.call('delete', { payload: ['\ud800'] })).toBe('0');
  },
);
