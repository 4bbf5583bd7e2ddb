// Preloaded into a relay: moves its wall clock by the milliseconds in a file, which it reads again at SIGUSR2.
const { readFileSync } = require('node:fs');
const { ServerResponse } = require('node:http');

const readOffset = () => Number(readFileSync(process.env.CLOCK_OFFSET_FILE, 'utf8'));
const trueNow = Date.now;
let offsetMs = readOffset();
Date.now = () => trueNow() + offsetMs;
// Node's own Date header reads the true clock.
const { writeHead } = ServerResponse.prototype;
ServerResponse.prototype.writeHead = function (...args) {
  this.setHeader('Date', new Date(Date.now()).toUTCString());
  return writeHead.apply(this, args);
};
process.on('SIGUSR2', () => {
  offsetMs = readOffset();
  console.log('clock stepped');
});
