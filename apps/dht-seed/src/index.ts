export { DhtSeedModule } from './dht-seed.module.js';
export { loadSeedKey } from './seed-key.js';
