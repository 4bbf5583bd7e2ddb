import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { WebSocket } from 'ws';
import { onCleanup } from '../../support/cleanup';
import { jsonFacts, responseFacts } from './facts';
import { ZaxSession, base64 } from './zax-session';

const MAILBOX_MESSAGES = 2;
const HOUR_MS = 3_600_000;

/** What the relay has to run with: no proof of work, and a mailbox that is quick to fill. */
export const ZAX_SETTINGS = { zaxDifficulty: 0, zaxMailboxMessages: MAILBOX_MESSAGES };

const somePayload = () => ({ ctext: base64(randomBytes(32)), nonce: base64(randomBytes(24)) });

/** The reply to each command, and a push frame. */
export async function zaxCommandFacts(url: string) {
  const session = new ZaxSession(url);
  await session.logIn();
  const facts = [];
  const call = async (cmd, fields = {}, options = {}) => {
    const response = await session.post(session.bodyOf({ cmd, ...fields }, options));
    if (!response.ok) throw new Error(`The Zax command ${cmd} gave ${response.status}`);
    const reply = session.open(await response.clone().text());
    facts.push(...(await responseFacts(`Zax ${cmd}`, response)), ...jsonFacts(`Zax ${cmd}`, reply));
    return reply.sealed ?? reply.plain;
  };

  const token = await call('upload', { to: session.hpk, payload: somePayload() });
  await call('messageStatus', { token });

  const chunk = randomBytes(64);
  const file = { to: session.hpk, file_size: chunk.length, metadata: somePayload() };
  const { uploadID } = await call('startFileUpload', file);
  if (!uploadID) throw new Error('Zax startFileUpload: .uploadID is missing');
  await call('fileStatus', { uploadID });
  await call(
    'uploadFileChunk',
    { uploadID, part: 0, nonce: somePayload().nonce, last_chunk: true },
    { chunk },
  );
  await call('fileStatus', { uploadID });
  await call('downloadFileChunk', { uploadID, part: 0 });

  await call('count');
  await call('download');
  await call('fetch', { after: 0, count: 10, wait: 1 });
  facts.push(...(await pushFacts(session)));

  await call('delete', { payload: [token] });
  await call('deleteFile', { uploadID });
  await call('fileStatus', { uploadID });
  await call('downloadFileChunk', { uploadID, part: 0 });
  await call('registerWake', { method: 'webhook', token: 'device' });
  await call('unregisterWake');
  const entropy = await call('getEntropy', { size: 16 });
  return [...facts, ...jsonFacts('Zax getEntropy, decoded', JSON.parse(atob(entropy)))];
}

async function pushFacts(session: ZaxSession) {
  const socket = new WebSocket(`${session.url}/push`);
  onCleanup(() => socket.terminate());
  await once(socket, 'open');
  const closed = once(socket, 'close');
  socket.send(session.bodyOf({ cmd: 'subscribe', after: 0, keepalive: 60 }));
  const [frame] = await Promise.race([once(socket, 'message'), closed]);
  if (typeof frame === 'number') throw new Error(`The Zax push socket closed with ${frame}`);
  socket.send('a second frame');
  const [code] = await closed;
  return [
    ...jsonFacts('Zax push frame', session.open(String(frame))),
    `Zax push: a second frame closes with ${code}`,
  ];
}

export async function zaxRefusalFacts(url: string) {
  const session = new ZaxSession(url);
  await session.logIn();
  const facts = [];
  const refuse = async (what, body) => {
    const response = await session.post(body);
    expect([what, response.ok]).toEqual([what, false]);
    facts.push(...(await responseFacts(`Zax refusal of ${what}`, response)));
  };
  const upload = () => session.bodyOf({ cmd: 'upload', to: session.hpk, payload: somePayload() });

  await refuse('a malformed body', 'not base64');
  await refuse('an unknown command', session.bodyOf({ cmd: 'noSuchCommand' }));
  await refuse('a skewed clock', session.bodyOf({ cmd: 'count' }, { timeMs: Date.now() - HOUR_MS }));
  await refuse('an hpk without a session', upload().replace(session.hpk, base64(randomBytes(32))));

  const uploads = Array.from({ length: MAILBOX_MESSAGES }, upload);
  for (const body of uploads) await session.post(body);
  await refuse('a replay', uploads[0]);
  await refuse('mail for a full mailbox', upload());
  return facts;
}
