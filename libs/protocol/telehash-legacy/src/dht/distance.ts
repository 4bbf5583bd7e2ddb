// Kademlia's XOR metric. An id is lower-case hex of any length; two are compared over the shorter.

function digitAt(id: string, index: number): number {
  const code = id.charCodeAt(index);
  return code <= 57 ? code - 48 : code - 87;
}

export function sharedBits(a: string, b: string): number {
  const digits = Math.min(a.length, b.length);
  for (let i = 0; i < digits; i++) {
    const difference = digitAt(a, i) ^ digitAt(b, i);
    if (difference) return i * 4 + Math.clz32(difference) - 28;
  }
  return digits * 4;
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
  const index = bits >> 2;
  const flipped = digitAt(id, index) ^ (8 >> (bits & 3));
  return id.slice(0, index) + flipped.toString(16) + id.slice(index + 1);
}
