import { TAG_BYTES, randomBytes, secretboxInPlace } from '@waystation/crypto';
import { LINE_END, NONCE_BYTES, stampNonce } from '@waystation/zax';
import { base64Length, writeAscii, writeBase64 } from '../http/base64.js';
import { buffers } from '../http/buffers.js';

/** Where replies are sealed, one at a time, if they fit. A fresh buffer of this size costs more than the cipher. */
const scratch = Buffer.allocUnsafeSlow(1.5 * 1024 ** 2);
const MOST_BYTES_PER_CHARACTER = 3;

/** JSON that writes itself as bytes, so that no large string is made of it. */
export interface JsonWriter {
  readonly mostBytes: number;
  /** Gives the offset after what it wrote. */
  write(target: Buffer, at: number): number;
}

export const newNonce = (): Buffer => stampNonce(randomBytes(NONCE_BYTES), Date.now());

export function jsonText(json: string): JsonWriter {
  return {
    mostBytes: MOST_BYTES_PER_CHARACTER * json.length,
    write: (target, at) => at + target.write(json, at),
  };
}

/** The two lines of a sealed reply. */
export function seal(json: string, key: Buffer): string {
  const nonce = newNonce();
  return nonce.toString('base64') + LINE_END + boxOf(jsonText(json), nonce, key).toString('base64');
}

/** The same as bytes from `buffers`, with any chunk as a third line. */
export function sealAsBytes(json: JsonWriter, key: Buffer, chunk?: Buffer): Buffer {
  const nonce = newNonce();
  const lines = [nonce, boxOf(json, nonce, key), ...(chunk ? [chunk] : [])];
  const length = lines.reduce(
    (sum, line) => sum + LINE_END.length + base64Length(line.length),
    -LINE_END.length,
  );
  const reply = buffers.borrow(length);
  lines.reduce((at, line) => writeBase64(reply, at === 0 ? 0 : writeAscii(reply, at, LINE_END), line), 0);
  return reply;
}

/** The box is good until the next call. */
function boxOf(json: JsonWriter, nonce: Buffer, key: Buffer): Buffer {
  const most = TAG_BYTES + json.mostBytes;
  const room = most <= scratch.length ? scratch : Buffer.allocUnsafe(most);
  const box = room.subarray(0, json.write(room, TAG_BYTES));
  secretboxInPlace(box, nonce, key);
  return box;
}
