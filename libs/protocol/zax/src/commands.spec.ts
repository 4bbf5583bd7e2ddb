import fc from 'fast-check';
import { COMMAND_NAMES, parseCommand, parseProof } from './index.js';

const to = Buffer.alloc(32, 0xfb).toString('base64');
const parse = (command) => parseCommand(JSON.stringify(command))?.fields;

test.each([
  [
    { cmd: 'upload', to, payload: 'text' },
    { to, data: 'text', id: undefined },
  ],
  [
    { cmd: 'upload', to, payload: { ctext: 'c', nonce: 'n' }, nonce_id: 'other' },
    { to, data: 'c', id: 'n' },
  ],
  [
    { cmd: 'upload', to, payload: [1, 2, 3], nonce_id: [4, 5, 6] },
    { to, data: 'AQID', id: 'BAUG' },
  ],
  [{ cmd: 'delete', payload: ['a'] }, { ids: ['a'] }],
  [{ cmd: 'delete', ids: ['a', [4, 5, 6]] }, { ids: ['a', 'BAUG'] }],
  [
    { cmd: 'download', from: `${to}, ${to}`, count: 5 },
    { from: [to, to], count: 5 },
  ],
  [
    { cmd: 'uploadFileChunk', uploadID: 'u', part: 0, nonce: 'n' },
    { uploadID: 'u', part: 0, nonce: 'n', last_chunk: false },
  ],
])('%j is understood', (command, fields) => expect(parse(command)).toEqual(fields));

test.each([
  null,
  [],
  { cmd: 'toString' },
  { cmd: 'upload', to, payload: 5 },
  { cmd: 'upload', to, payload: [1, 2] },
  { cmd: 'upload', to, payload: [256], nonce_id: 'n' },
  { cmd: 'upload', to, payload: { nonce: 'n' } },
  { cmd: 'upload', to: to.replaceAll('+', '-'), payload: 'text' },
  { cmd: 'download', start: -1 },
  { cmd: 'download', count: 1.5 },
  { cmd: 'delete' },
  { cmd: 'delete', payload: Array(101).fill('a') },
  { cmd: 'getEntropy', size: 512_001 },
])('%j is refused', (command) => expect(parse(command)).toBeUndefined());

test('no input makes a parser throw, and what it accepts is the command that was named', () => {
  const names = [
    'to',
    'payload',
    'nonce_id',
    'ids',
    'from',
    'start',
    'metadata',
    'file_size',
    'uploadID',
    'part',
    'nonce',
    'size',
  ];
  const fields = fc.dictionary(
    fc.constantFrom(...names),
    fc.oneof(fc.constant(to), fc.jsonValue({ maxDepth: 2 })),
  );
  const holds = (cmd, more, text) => {
    expect([cmd, undefined]).toContain(parseCommand(JSON.stringify({ cmd, ...more }))?.cmd);
    expect([parseCommand(text), parseProof(text)]).toEqual([undefined, undefined]);
  };
  fc.assert(fc.property(fc.constantFrom(...COMMAND_NAMES), fields, fc.string(), holds), {
    seed: 1,
    numRuns: 500,
  });
});
