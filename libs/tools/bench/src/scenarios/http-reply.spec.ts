import fc from 'fast-check';
import { ReplyReader } from './http-reply.js';

const framings = {
  'a length': (parts) => `Content-Length: ${parts.join('').length}\r\n\r\n${parts.join('')}`,
  chunks: (parts) =>
    `Transfer-Encoding: chunked\r\n\r\n${[...parts, ''].map((part) => `${part.length.toString(16)}\r\n${part}\r\n`).join('')}`,
};

test.each(Object.keys(framings))('a reply with %s is read once it is whole, however it is cut', (name) => {
  const reader = new ReplyReader();
  const parts = fc.array(fc.string({ minLength: 1, unit: fc.constantFrom('a', '0', '\r', '\n') }));
  fc.assert(
    fc.property(parts, fc.integer({ min: 1, max: 200 }), (parts, step) => {
      const pieces = `HTTP/1.1 200 OK\r\n${framings[name](parts)}`.match(RegExp(`[^]{1,${step}}`, 'g'));
      const replies = pieces.map((piece) => reader.read(piece));
      expect(replies.pop()).toMatchObject({ status: 200, body: parts.join('') });
      expect(replies.filter(Boolean)).toEqual([]);
    }),
    { seed: 1 },
  );
});

test.each([
  'SSH-2.0\r\n\r\n',
  'HTTP/1.1 200 OK\r\n\r\n',
  'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n',
])('%j is malformed', (text) => {
  expect(new ReplyReader().read(text)).toBe('malformed');
});
