import { shortSha256 } from '@waystation/crypto';
import type { h2 } from '@waystation/zax';

const ZEROS = Buffer.alloc(64);

/** The protocol's `h2`, several times as fast as its portable form. */
export const nativeH2: typeof h2 = (...parts) => shortSha256(shortSha256(Buffer.concat([ZEROS, ...parts])));
