'use strict';
// The stock JavaScript telehash library, made to run on a current Node. It logs freely and cannot be shut
// down, so load it only in a worker thread or a process of its own.

const crypto = require('node:crypto');

let stock;

/** Loads the stock library, without its default transports. It has global side effects. */
function loadStock() {
  if (stock) return stock;
  process.env.PURE = 'true'; // Skip the native add-ons, which are stubbed out.
  process.noDeprecation = true;
  stock = require('telehash/lib/mesh');

  // CS2a expects a fork of ecc-jsbn in which `legacy` curves give uncompressed public keys.
  const ecc = require('subtle/src/node/algorithms/shared/ecc.node.js');
  const { ECKey } = ecc;
  ecc.ECKey = function (curve, key, isPublic) {
    ECKey.call(this, curve, key, isPublic);
    if (curve.legacy && this.P) {
      this.PublicKey = Buffer.from(curve().getCurve().encodePointHex(this.P), 'hex');
    }
  };
  return stock;
}

/** The stock RSA generator takes many seconds; this gives the same encodings. */
function generateRsaPair() {
  const { publicKey, privateKey } = crypto.generateKeyPairSync('rsa', {
    modulusLength: 2048,
    publicKeyEncoding: { type: 'spki', format: 'der' },
    privateKeyEncoding: { type: 'pkcs8', format: 'der' },
  });
  return { key: publicKey, secret: privateKey };
}

/** Makes an identity {hashname, keys, secrets} that has the given cipher sets. */
async function generateId(csids) {
  const { base32, e3x, hashname } = loadStock();
  const keys = {};
  const secrets = {};
  for (const csid of csids) {
    const pair = csid === '2a' ? generateRsaPair() : await e3x.cs[csid].generate();
    keys[csid] = base32.encode(pair.key);
    secrets[csid] = base32.encode(pair.secret);
  }
  return { hashname: hashname.fromKeys(keys), keys, secrets };
}

/** Starts a stock mesh with the given transport modules. Discovery stays off. */
function startMesh(id, transports, options = {}) {
  const telehash = loadStock();
  const extensions = [...Object.values(telehash.extensions), ...transports];
  return new Promise((resolve, reject) => {
    const args = { ip: '127.0.0.1', ...options, id, extensions };
    telehash.mesh(args, (err, mesh) => (err ? reject(new Error(err)) : resolve(mesh)));
  });
}

module.exports = { loadStock, generateId, startMesh };
