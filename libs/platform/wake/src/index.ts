export { type Recipient, WakeModule, Wakeups } from './wakeups.js';
