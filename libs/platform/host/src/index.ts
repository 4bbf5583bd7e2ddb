export { type Relay, startRelay } from './start-relay.js';
export { LINES } from './status/charts.js';
export { startWorker } from './workers/worker-process.js';
