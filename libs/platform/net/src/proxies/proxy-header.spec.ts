import fc from 'fast-check';
import { headerV1, headerV2 } from './proxy-header.fixture.js';
import { parseProxyHeader } from './proxy-header.js';

const SEEDED = { seed: 1, numRuns: 200 };
const ips = fc.oneof(fc.ipV4(), fc.constantFrom('2001:db8::7', '::1'));
const versions = fc.constantFrom(headerV1, headerV2, (ip, port) =>
  headerV2(ip, port, { extensions: [4, 0, 1, 0] }),
);

it('waits for a whole header, and takes nothing of what follows', () => {
  fc.assert(
    fc.property(versions, ips, fc.nat(65535), fc.uint8Array(), (write, remoteAddress, remotePort, rest) => {
      const header = write(remoteAddress, remotePort);
      const parts = [...header.keys()].map((length) => parseProxyHeader(header.subarray(0, length)));
      expect([...new Set(parts)]).toEqual(['incomplete']);
      expect(parseProxyHeader(Buffer.concat([header, rest]))).toEqual({
        length: header.length,
        source: { remoteAddress, remotePort },
      });
    }),
    SEEDED,
  );
});

it('stays within a header that has any one byte changed', () => {
  fc.assert(
    fc.property(versions, ips, fc.nat(), fc.nat(255), (write, ip, at, byte) => {
      const header = write(ip, 1);
      header[at % header.length] = byte;
      const outcome = parseProxyHeader(header);
      expect(typeof outcome === 'string' || outcome.length <= header.length).toBe(true);
    }),
    { ...SEEDED, numRuns: 2000 },
  );
});

it.each([Buffer.from('PROXY UNKNOWN\r\n'), headerV2('192.0.2.1', 1, { command: 0x20 })])(
  'finds no client in a health check (%#)',
  (header) => expect(parseProxyHeader(header)).toEqual({ length: header.length }),
);

it.each([
  'GET / HTTP/1.1\r\n',
  'PROXY TCP4 ::1 ::1 1 2\r\n',
  'PROXY TCP4 192.0.2.1 192.0.2.2 65536 2\r\n',
  'PROXY '.padEnd(107, 'x'),
  headerV2('192.0.2.1', 1, { command: 0x31 }),
  headerV2('192.0.2.1', 1, { extensions: Array(5000).fill(0) }),
  headerV2('192.0.2.1', 1).fill(4, 15, 16),
])('refuses what is no header (%#)', (bytes) =>
  expect(parseProxyHeader(Buffer.from(bytes))).toBe('malformed'),
);
