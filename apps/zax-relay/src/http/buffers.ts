import { BufferPool } from '@waystation/crypto';
import { MAX_BUFFERED_BYTES } from '../limits/buffer-budget.js';

/** For the large bodies of requests and replies. */
export const buffers = new BufferPool(MAX_BUFFERED_BYTES / 4);
