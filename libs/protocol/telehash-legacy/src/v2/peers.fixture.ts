import { createPrivateKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodePacket, encodePacket } from '@waystation/telehash';
import { V2Switch } from './switch.js';
import { hashnameOf, readKeyPair, sha256 } from './wire/keys.js';
import { lineKeys, randomId, sealLine, unsealLine } from './wire/line-cipher.js';
import { rsaOpener } from './wire/open.js';

export const vectors = JSON.parse(
  readFileSync(join(__dirname, '../../../../../test/vectors/telehash-legacy.json'), 'utf8'),
).v2;

export const hex = (text) => Buffer.from(text, 'hex');

export function vectorKey(name) {
  const key = Buffer.from(vectors[name].rsaPrivatePkcs1DerBase64, 'base64');
  return createPrivateKey({ key, format: 'der', type: 'pkcs1' })
    .export({ type: 'pkcs8', format: 'pem' })
    .toString();
}

export const vectorOpener = (name) => rsaOpener(readKeyPair(vectorKey(name)));

const KEY_BYTES = 294;
const OPEN_BYTES = 1194;

/** Stands in for RSA and ECDH, with keys and opens of their true sizes. It signs and hides nothing. */
export function plainOpener(name) {
  const der = Buffer.alloc(KEY_BYTES, sha256(Buffer.from(String(name))));
  const hashname = hashnameOf(der);
  return {
    hashname,
    der,
    offer(recipient, at) {
      const lineId = randomId();
      const json = { type: 'open', iv: lineId, sig: '', open: hashnameOf(recipient), at };
      const sig = ' '.repeat(OPEN_BYTES - encodePacket(json, der).length);
      return { lineId, wire: encodePacket({ ...json, sig }, der), secretWith: () => Buffer.alloc(32) };
    },
    read: ({ json, body }) =>
      json.open === hashname
        ? { hashname: hashnameOf(body), der: body, at: json.at, lineId: json.iv, ecKey: body }
        : undefined,
  };
}

/** Adds a switch to a simulated network. */
export function addSwitch(network, opener, { seeds = [], address = undefined, ...limits } = {}) {
  const entries = seeds.map(({ address, hashname, der }) => ({
    ...address,
    hashname,
    pubkey: der.toString('base64'),
  }));
  const added = network.add(
    (io) => new V2Switch(io, { key: '', seeds: entries, ...limits }, opener),
    address,
  );
  return { ...added, hashname: opener.hashname, der: opener.der };
}

/** A peer that the test drives packet by packet. It has sent its `open`, and proved nothing. */
export function scriptedPeer(network, opener, to, address = undefined) {
  const listener = network.listen(address);
  const offer = opener.offer(to.der, network.now);
  const post = (wire, from = listener.address) => {
    network.send(wire, from, to.address);
    network.flush();
    return wire.length;
  };
  post(offer.wire);
  const open = opener.read(decodePacket(listener.received[0].bytes));
  const keys = lineKeys(offer.secretWith(open.ecKey), offer.lineId, open.lineId);
  const seal = (json, body?) => sealLine(keys, open.lineId, encodePacket({ c: randomId(), ...json }, body));
  const heard = (at = listener) =>
    at.received.flatMap(({ bytes }) => unsealLine(keys, decodePacket(bytes)) ?? []);
  const peer = {
    ...listener,
    hashname: opener.hashname,
    offer,
    post,
    seal,
    heard,
    send: (json, body?) => post(seal(json, body)),
    ofType: (type) => heard().filter(({ json }) => json.type === type),
    ask(json) {
      const c = randomId();
      peer.send({ ...json, c });
      return heard().find((packet) => packet.json.c === c)?.json;
    },
    prove(at = listener) {
      const { c } = heard(at).find(({ json }) => json.type === 'path').json;
      post(seal({ c, end: true }), at.address);
      return peer;
    },
  };
  return peer;
}
