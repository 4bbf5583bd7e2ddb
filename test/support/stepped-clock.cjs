// Preloaded into a relay: moves its wall clock by the milliseconds in a file, which it reads again at SIGUSR2.
const { readFileSync } = require('node:fs');

const readOffset = () => Number(readFileSync(process.env.CLOCK_OFFSET_FILE, 'utf8'));
const trueNow = Date.now;
let offsetMs = readOffset();
Date.now = () => trueNow() + offsetMs;
process.on('SIGUSR2', () => {
  offsetMs = readOffset();
  console.log('clock stepped');
});
