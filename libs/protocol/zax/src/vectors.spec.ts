import vectors from '../../../../test/vectors/zax.json';
import { h2, isProofOfWork, nonceTimeMs, stampNonce } from './index.js';

const hex = (text) => Buffer.from(text, 'hex');
const work = vectors.proof_of_work;
const tokens = { clientToken: hex(work.client_token_hex), relayToken: hex(work.relay_token_hex) };

test('h2 is the deployed one', () => {
  for (const { input_hex, h2_hex } of vectors.h2.cases) {
    expect(Buffer.from(h2(hex(input_hex)))).toEqual(hex(h2_hex));
  }
  expect(Buffer.from(h2(hex(vectors.hpk.public_key_hex))).toString('base64')).toBe(vectors.hpk.hpk_b64);
});

test.each(work.cases)(
  'at difficulty $difficulty, "$case" is judged as Zax does',
  ({ difficulty, nonce_hex, accept }) => {
    expect(isProofOfWork({ ...tokens, difficulty }, hex(nonce_hex))).toBe(accept);
  },
);

test('at difficulty 0 only the hash of the tokens passes', () => {
  const answer = Buffer.from(work.answer_at_difficulty_0_b64, 'base64');
  expect(isProofOfWork({ ...tokens, difficulty: 0 }, answer)).toBe(true);
  expect(isProofOfWork({ ...tokens, difficulty: 0 }, Buffer.alloc(32))).toBe(false);
});

test('a nonce starts with the time in seconds', () => {
  const { seconds, prefix_hex } = vectors.nonce_time;
  const nonce = stampNonce(Buffer.alloc(24, 0xff), seconds * 1000 + 999);
  expect(nonce.toString('hex')).toBe(prefix_hex + 'ff'.repeat(16));
  expect(nonceTimeMs(nonce)).toBe(seconds * 1000);
});
