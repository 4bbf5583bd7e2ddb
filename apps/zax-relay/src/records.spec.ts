import { headerRecord } from './files/file-record.js';
import { handshakeRecord } from './login/handshake-record.js';

const filled = (byte) => Buffer.alloc(32, byte);
const hexOf = (...bytes) => bytes.map((byte) => filled(byte).toString('hex')).join('');

const started = { difficulty: 2, expiresAt: 0x0102, clientToken: filled(3), relayToken: filled(4) };
const verified = { ...started, keys: { publicKey: filled(5), secretKey: filled(6) } };
const header = { sawLast: true, size: 7, expiresAt: 0x0102, from: filled(3), to: filled(4) };

test.each([
  ['a started handshake', handshakeRecord, started, `0102000000000102${hexOf(3, 4)}`],
  ['a verified handshake', handshakeRecord, verified, `0102000000000102${hexOf(3, 4, 5, 6)}`],
  ["a file's header", headerRecord, header, `0101000000000007000000000102${hexOf(3, 4)}`],
])('%s keeps the bytes of format 1', (_, codec, value, hex) => {
  expect(codec.encode(value).toString('hex')).toBe(hex);
  expect(codec.decode(Buffer.from(hex, 'hex'))).toEqual(value);
});
