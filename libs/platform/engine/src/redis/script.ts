import { createHash } from 'node:crypto';
import { READ_FENCE } from './fence.js';

export interface Script {
  readonly source: string;
  readonly sha1: string;
  readonly isFenced: boolean;
}

/** `allow-oom` scripts run even at `maxmemory`. They are for the reserve, and for whatever frees memory. */
export function defineScript(flags: 'allow-oom' | '', lua: string): Script {
  const source = `#!lua${flags && ` flags=${flags}`}\n${lua}`;
  return {
    source,
    sha1: createHash('sha1').update(source).digest('hex'),
    isFenced: lua.includes(READ_FENCE),
  };
}
