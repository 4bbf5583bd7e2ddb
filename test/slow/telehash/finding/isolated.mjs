// Imported first by each script that sends to a whole network.
import { readlinkSync } from 'node:fs';

if (!process.send || readlinkSync('/proc/self/ns/net') === readlinkSync(`/proc/${process.ppid}/ns/net`)) {
  throw new Error('This script runs only in a network namespace that a test has made.');
}

export const options = JSON.parse(process.argv[2]);
export const report = (type, value) => process.connected && process.send({ [type]: value });
