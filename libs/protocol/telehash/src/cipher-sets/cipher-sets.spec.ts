import fc from 'fast-check';
import { CIPHER_SETS, CSIDS, generateIdentity, publicKeyOf } from '../identity/identity.js';
import { Self } from '../link/self.js';
import { ciphertextOf, encodeMessage, messageBodyOf, senderTokenOf, tokenBytes } from '../link/wire.js';
import { SEEDED, hex, identityOf, vectors } from '../vectors.fixture.js';

describe.each(CSIDS)('cipher set %s', (csid) => {
  const recorded = vectors.exchanges[csid];

  /** One side of the recorded exchange, having read the other's handshake. */
  function side(name, other) {
    const local = CIPHER_SETS[csid].load(identityOf(name).secrets[csid]);
    const { ephemeralAesKey = '', ephemeralSecret } = recorded[name];
    const session = local.session(identityOf(other).keys[csid], hex(ephemeralAesKey + ephemeralSecret));
    const handshake = recorded.handshakes.find(({ to }) => to === name);
    const body = messageBodyOf(hex(handshake.packet));
    const sender = local.senderOf(body);
    return { local, session, handshake, body, sender, cipher: session.channelCipher(sender) };
  }
  const sides = { alice: side('alice', 'bob'), bob: side('bob', 'alice') };

  it('derives public keys, and refuses a bad secret', () => {
    const { keys, secrets } = identityOf('alice');
    expect(publicKeyOf(csid, secrets[csid])).toEqual(keys[csid]);
    expect(() => publicKeyOf(csid, Buffer.alloc(5))).toThrow();
  });

  it('generates keys of the stock size', () => {
    expect(generateIdentity([csid]).keys[csid]).toHaveLength(identityOf('alice').keys[csid].length);
  });

  it.each(['alice', 'bob'])('opens and verifies the stock handshake to %s', (name) => {
    const { local, session, handshake, body, sender } = sides[name];
    const decrypted = local.decrypt(body, sender);
    expect(decrypted.inner).toEqual(hex(handshake.inner));
    expect(session.verify(body, decrypted)).toBe(true);
    expect(tokenBytes(senderTokenOf(hex(handshake.packet)))).toEqual(hex(recorded[handshake.from].token));

    const self = new Self(identityOf(name));
    const { remote } = self.open(hex(handshake.packet));
    expect(remote.hashname).toBe(vectors.identities[handshake.from].hashname);
    expect(self.exchange(remote).odd).toBe(recorded[name].order === 'odd');
  });

  it('decrypts stock channel packets, and encrypts so that the same keys open them', () => {
    for (const { from, to, packet, inner } of recorded.channel) {
      expect(sides[to].cipher.decrypt(ciphertextOf(hex(packet)))).toEqual(hex(inner));
      expect(sides[to].cipher.decrypt(sides[from].cipher.encrypt(hex(inner)))).toEqual(hex(inner));
    }
  });

  it('accepts no handshake or channel packet that was changed or cut short', () => {
    const self = new Self(identityOf('alice'));
    const exchange = self.exchange(self.remoteFor({ [csid]: identityOf('bob').keys[csid] }));
    const sealed = sides.bob.cipher.encrypt(Buffer.from('content'));
    const damage = fc.tuple(fc.nat(), fc.integer({ min: 1, max: 255 }), fc.boolean());
    const property = fc.property(damage, ([place, flip, cut]) => {
      const damaged = (bytes) => {
        const copy = Buffer.from(bytes);
        copy[place % bytes.length] ^= flip;
        return cut ? copy.subarray(0, place % bytes.length) : copy;
      };
      expect(exchange.receiveHandshake(encodeMessage(csid, damaged(sides.alice.body)), 0)).toBeUndefined();
      expect(sides.alice.cipher.decrypt(damaged(sealed))).toBeUndefined();
    });
    fc.assert(property, { ...SEEDED, numRuns: 60 });
    expect(exchange.receiveHandshake(encodeMessage(csid, sides.alice.body), 0)).toBeDefined();
  });

  it('starts no session with an unusable key', () => {
    for (const length of [0, 21, 32, 294]) {
      expect(sides.alice.local.session(Buffer.alloc(length))).toBeUndefined();
    }
  });
});
