export { bench } from './bench.js';
export type { BenchFlags } from './plan.js';
