export { type Relay, startRelay } from './start-relay.js';
export { LINES } from './status/charts.js';
