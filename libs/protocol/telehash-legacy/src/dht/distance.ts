// Kademlia's XOR metric. An id is lower-case hex of any length; two are compared over the shorter.

const BITS_PER_DIGIT = 4;
const CODE_OF_0 = '0'.charCodeAt(0);
const CODE_OF_9 = '9'.charCodeAt(0);
const CODE_OF_A = 'a'.charCodeAt(0);

function digitAt(id: string, index: number): number {
  const code = id.charCodeAt(index);
  return code <= CODE_OF_9 ? code - CODE_OF_0 : code - CODE_OF_A + 0xa;
}

export function sharedBits(a: string, b: string): number {
  const digits = Math.min(a.length, b.length);
  for (let i = 0; i < digits; i++) {
    const difference = digitAt(a, i) ^ digitAt(b, i);
    if (difference) return i * BITS_PER_DIGIT + Math.clz32(difference) - (32 - BITS_PER_DIGIT);
  }
  return digits * BITS_PER_DIGIT;
}

/** Negative when `a` is closer to `target` than `b` is. The target may be a prefix. */
export function compareDistance(target: string, a: string, b: string): number {
  for (let i = 0; i < target.length; i++) {
    const digit = digitAt(target, i);
    const order = (digitAt(a, i) ^ digit) - (digitAt(b, i) ^ digit);
    if (order) return order;
  }
  return 0;
}

/** An id that shares exactly `bits` leading bits with `id`: a target for filling that bucket. */
export function idInBucket(id: string, bits: number): string {
  const index = Math.floor(bits / BITS_PER_DIGIT);
  const flipped = digitAt(id, index) ^ (0b1000 >> (bits % BITS_PER_DIGIT));
  return id.slice(0, index) + flipped.toString(16) + id.slice(index + 1);
}
