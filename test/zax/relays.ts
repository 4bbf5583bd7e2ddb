import { TestRedis } from '../support/redis';
import { TestRelay, startReplicas } from '../support/relay';

/** The two ways to run zax-relay. Each gives its processes and their URLs. */
export const DEPLOYMENTS = {
  async embedded(settings = {}) {
    const relay = await TestRelay.start({ roles: 'zax-relay', ...settings });
    return { relays: [relay], urls: [relay.zaxUrl] };
  },
  async 'two replicas on Redis'(settings = {}) {
    const redis = await TestRedis.start();
    const relays = await startReplicas(redis.url, [{}, {}], { roles: 'zax-relay', ...settings });
    return { redis, relays, urls: relays.map(({ zaxUrl }) => zaxUrl) };
  },
};
