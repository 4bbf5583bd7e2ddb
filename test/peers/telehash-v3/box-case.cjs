'use strict';
// The stock library has no boxes, so this speaks them over its own links and reliable channels.

const assert = require('node:assert');
const crypto = require('node:crypto');
const { Endpoint, STEP_LIMIT_MS, within } = require('./endpoint.cjs');
const { generateId } = require('./stock.cjs');

const MESSAGE_BYTES = 20_000;
const BODY_BYTES = 1000;

function openReliable(endpoint, json, receive, reject) {
  const open = { json: { ...json, seq: 1 } };
  const channel = endpoint.router.x.channel(open);
  channel.receiving = (err, packet, next) => {
    if (err) return reject(new Error(`${json.type} error: ${err}`));
    receive(packet);
    next();
  };
  channel.send(open);
  return channel;
}

function leave(sender, to, message) {
  return new Promise((resolve, reject) => {
    const channel = openReliable(sender, { type: 'outbox', to }, () => {}, reject);
    for (let at = 0; at < message.length; at += BODY_BYTES) {
      const body = message.subarray(at, at + BODY_BYTES);
      const last = at + BODY_BYTES >= message.length;
      channel.send(last ? { json: { done: true }, body, callback: resolve } : { json: {}, body });
    }
  });
}

function read(recipient, box) {
  return new Promise((resolve, reject) => {
    const bodies = [];
    const receive = ({ json, body }) => ('cap' in json ? resolve(Buffer.concat(bodies)) : bodies.push(body));
    openReliable(recipient, { type: 'inbox', box }, receive, reject);
  });
}

async function deliversBox(router, type) {
  const message = crypto.randomBytes(MESSAGE_BYTES);
  const absent = await generateId(['3a']);
  const sender = await Endpoint.connect(router, type, await generateId(['3a']));
  await within(STEP_LIMIT_MS, 'acknowledgement', leave(sender, absent.hashname, message));
  sender.close();

  let announce;
  const announced = new Promise((resolve) => (announce = resolve));
  const recipient = await Endpoint.connect(router, type, absent, (mesh) => {
    mesh.extended.push({ open: { boxes: (_args, open) => announce(open.body.toString('hex')) } });
  });
  const box = await within(STEP_LIMIT_MS, 'announcement', announced);
  const copy = await within(STEP_LIMIT_MS, 'end of the box', read(recipient, box));
  assert(copy.equals(message), `left ${message.length} bytes and read ${copy.length} that differ`);
  return `${MESSAGE_BYTES} bytes announced and intact`;
}

module.exports = { deliversBox };
