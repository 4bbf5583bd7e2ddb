import { randomBytes } from 'node:crypto';
import { blobId, connect, createIdentity } from '@waystation/scuttlebutt';
import { onCleanup } from '../support/cleanup';
import { eventually } from '../support/wait';

export function randomBlob(size) {
  const bytes = randomBytes(size);
  return { id: blobId(bytes), bytes };
}

export async function bytesOf(stream) {
  const chunks = [];
  for await (const chunk of stream) chunks.push(chunk);
  return Buffer.concat(chunks);
}

export const refusals = (relay, reason) => relay.metric('drops_total', { role: 'ssb-pub', reason });

/** A peer that says only what the test tells it to. */
export async function blobPeer(relay, identity = createIdentity()) {
  /** The pub's latest note about each blob. */
  const heard = {};
  const answers = new Map();
  const asked = [];
  let notes;
  const get = ([{ key }], _peer, stream) => {
    asked.push(key);
    return answers.get(key)(stream);
  };
  const methods = {
    'blobs.createWants': {
      type: 'source',
      call: (_args, _peer, stream) => {
        notes = stream;
      },
    },
    'blobs.get': { type: 'source', call: get },
  };
  const peer = await connect(relay.document.ssbPub.address, { identity, methods });
  onCleanup(() => peer.destroy());
  peer.source('blobs.createWants').listen({ data: (news) => Object.assign(heard, news) });
  await eventually(() => notes !== undefined);

  const say = (news) => notes.write(news);
  /** Has the pub want a blob, then claims to hold it. */
  async function offer({ id, bytes }, { size = bytes.length, answer = sending(bytes) } = {}) {
    answers.set(id, answer);
    say({ [id]: -1 });
    await eventually(() => id in heard);
    say({ [id]: size });
  }
  async function upload(blob) {
    await offer(blob);
    await eventually(() => heard[blob.id] === blob.bytes.length);
    return blob;
  }
  return {
    peer,
    heard,
    asked,
    say,
    offer,
    upload,
    get: (request) => bytesOf(peer.source('blobs.get', request)),
  };
}

export const sending = (bytes) => (stream) => {
  for (let at = 0; at < bytes.length; at += 65_536) stream.write(bytes.slice(at, at + 65_536));
  stream.end();
};
