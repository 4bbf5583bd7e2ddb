// Arguments: a room's address, and an alias. Registers it for a new id, and prints the alias's URL.
import { createPrivateKey, sign } from 'node:crypto';
import { connect, createIdentity, feedId, parseAddresses } from 'waystation/scuttlebutt';

const SEED_BYTES = 32;

const [address, alias] = process.argv.slice(2);
const identity = createIdentity();
const roomId = feedId(parseAddresses(address)[0].publicKey);

const jwk = {
  kty: 'OKP',
  crv: 'Ed25519',
  x: identity.publicKey.toString('base64url'),
  d: identity.secretKey.subarray(0, SEED_BYTES).toString('base64url'),
};
const claim = Buffer.from(`=room-alias-registration:${roomId}:${identity.id}:${alias}`);
const signature = sign(null, claim, createPrivateKey({ key: jwk, format: 'jwk' }));

const room = await connect(address, { identity });
console.log(await room.call('room.registerAlias', alias, signature.toString('base64')));
room.destroy();
