export { BoxCacheModule } from './box-cache.module.js';
