// Bencode (BEP 3), in its canonical form only: a value has one encoding, so a signed message has one id.

export type Bencoded = number | Buffer | Bencoded[] | Map<string, Bencoded>;

/** The deepest nesting that is read: far beyond any real message, and far within the call stack. */
const MAX_DEPTH = 256;
const [INTEGER, LIST, DICTIONARY, END] = Buffer.from('ilde');

export function bencode(value: Bencoded): Buffer {
  const parts: Buffer[] = [];
  const text = (ascii: string) => parts.push(Buffer.from(ascii));
  const write = (item: Bencoded): void => {
    if (typeof item === 'number') text(`i${item}e`);
    else if (Buffer.isBuffer(item)) parts.push(Buffer.from(`${item.length}:`), item);
    else {
      text(Array.isArray(item) ? 'l' : 'd');
      (Array.isArray(item) ? item : sortedPairs(item)).forEach(write);
      text('e');
    }
  };
  write(value);
  return Buffer.concat(parts);
}

function sortedPairs(dictionary: Map<string, Bencoded>): Bencoded[] {
  return [...dictionary]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .flatMap(([key, item]) => [Buffer.from(key), item]);
}

/** Undefined unless `bytes` is exactly what `bencode` would write. Buffers in the result are views of it. */
export function bdecode(bytes: Buffer): Bencoded | undefined {
  let at = 0;

  function integerBefore(terminator: string): number | undefined {
    const end = bytes.indexOf(terminator, at);
    if (end < 0) return undefined;
    const integer = Number(bytes.toString('latin1', at, end));
    at = end + 1;
    return Number.isSafeInteger(integer) ? integer : undefined;
  }

  function items(depth: number): Bencoded[] | undefined {
    const list = [];
    while (bytes[at] !== END) {
      const item = read(depth);
      if (item === undefined) return undefined;
      list.push(item);
    }
    at++;
    return list;
  }

  function read(depth: number): Bencoded | undefined {
    const kind = bytes[at];
    if (depth > MAX_DEPTH) return undefined;
    if (kind === INTEGER || kind === LIST || kind === DICTIONARY) {
      at++;
      if (kind === INTEGER) return integerBefore('e');
      const list = items(depth + 1);
      return list && kind === DICTIONARY ? paired(list) : list;
    }
    const length = integerBefore(':');
    if (length === undefined || length < 0 || length > bytes.length - at) return undefined;
    at += length;
    return bytes.subarray(at - length, at);
  }

  const value = read(0);
  return value !== undefined && bencode(value).equals(bytes) ? value : undefined;
}

function paired(list: Bencoded[]): Map<string, Bencoded> | undefined {
  const dictionary = new Map<string, Bencoded>();
  for (let i = 0; i < list.length; i += 2) {
    const key = list[i];
    const value = list[i + 1];
    if (!Buffer.isBuffer(key) || value === undefined) return undefined;
    dictionary.set(key.toString(), value);
  }
  return dictionary;
}
