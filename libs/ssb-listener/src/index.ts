export { type SsbService, SsbListener } from './ssb-listener.js';
