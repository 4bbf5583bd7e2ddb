import { runCheck } from './check.js';

const check = { name: 'name', target: 'target', remedy: 'Fix it.' };

test('a check that never ends fails at its time limit, and is told to let go', async () => {
  let signal;
  const run = (given) => new Promise(() => (signal = given));
  expect(await runCheck({ ...check, run }, 10)).toMatchObject({
    ok: false,
    error: 'no answer within 0.01 s',
    mend: 'Fix it.',
  });
  expect(signal.aborted).toBe(true);
});

test('a failure is reported by its innermost cause', async () => {
  const run = () => Promise.reject(new Error('fetch failed', { cause: new Error('ECONNREFUSED') }));
  expect(await runCheck({ ...check, run }, 1000)).toMatchObject({ ok: false, error: 'ECONNREFUSED' });
});

test.each(['relay-full', 'mailbox-full'])(
  'a relay that answers %s is not blamed on a proxy',
  async (code) => {
    const run = () => Promise.reject(Object.assign(new Error('full'), { code }));
    expect((await runCheck({ ...check, run }, 1000)).mend).toMatch(/--capacity/);
  },
);
