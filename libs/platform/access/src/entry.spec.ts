import { toBase32 } from '@waystation/telehash';
import fc from 'fast-check';
import { parseList } from './entry.js';

it('reads an entry the same however it is spelled, spaced or commented', () => {
  const bytes = fc.uint8Array({ minLength: 32, maxLength: 32 }).map((array) => Buffer.from(array));
  const space = fc.constantFrom('', ' ', '\t', '\u00a0');
  fc.assert(
    fc.property(bytes, space, fc.string(), (id, gap, comment) => {
      const hashname = toBase32(id);
      const hpk = id.toString('base64');
      const lines = [hashname.toUpperCase(), `"${hpk}",`, id.toString('base64url'), ''];
      const text = lines.map((line) => `${gap}${line}${gap}#${comment}`).join('\n');
      expect(parseList(text)).toEqual([hashname, hpk, hpk]);
    }),
    { seed: 1 },
  );
});
