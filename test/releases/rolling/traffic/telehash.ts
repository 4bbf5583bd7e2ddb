// Each case sends traffic from the side `near` to the side `far`, which runs another build.
import { randomBytes } from 'node:crypto';
import { cloak, messageIdOf } from '@waystation/telehash';
import { someone } from '../../../access/support';
import { eventually } from '../../../support/wait';
import { drops, expectBridged, introduce, linked, packetFor, pathOf } from '../../../telehash/support';
import { boxOf, readAnnouncedBox } from '../../drivers/boxes';
import { ROUTES_PER_LINK } from '../cluster';
import {
  linkAt,
  linkBareAt,
  recipientServedBy,
  shakeHands,
  untilAnswered,
  untilCountedAt,
} from '../placement';

const wholly = ({ front, back }) => ({ gateway: front, router: back });
const linksAt = ({ back }) => back.metric('telehash_links');

export const TELEHASH_TRAFFIC = {
  async 'a gateway carries a link to a router, over UDP, TCP and WebSocket'(near, far) {
    const { telehash } = near.front.document;
    for (const type of ['udp4', 'tcp4', 'ws']) {
      const endpoint = await untilCountedAt(far.back, 'telehash_links', async () => {
        const candidate = await linked(telehash, { type });
        await candidate.observedPath();
        return candidate;
      });
      expect(await endpoint.observedPath()).toMatchObject({
        type: type === 'udp4' ? 'udp4' : 'tcp4',
        ip: '127.0.0.1',
      });
      expect(await endpoint.requestUri()).toContain(`link://127.0.0.1:${pathOf(telehash, 'udp4').port}/`);
    }
  },

  async 'an introduction crosses routers, and its bridge crosses gateways'(near, far) {
    const [alice, bob] = [await linkBareAt(wholly(near)), await linkBareAt(wholly(far))];
    await expectBridged(bob, await introduce(alice, bob), alice);
  },

  async 'a bridge follows an endpoint that moves to the other gateway'(near, far) {
    const [mover, peer] = [await linkBareAt(wholly(near)), await linkBareAt(wholly(far))];
    const handshake = await introduce(mover, peer);
    await expectBridged(peer, handshake, mover);
    await mover.useNewSocket(far.front.document.telehash);
    await untilAnswered(mover);
    await expectBridged(peer, handshake, mover);
  },

  async 'an endpoint that restarts at the other router gets what was sent meanwhile, and its old link ends'(
    near,
    far,
  ) {
    const caller = await linkBareAt(wholly(near));
    // A router keeps copies for a successor for a few seconds only, so a slow round is repeated.
    await eventually(async () => {
      const { identity } = someone();
      const before = await linkBareAt(wholly(near), identity);
      const handshakesBefore = await near.back.metric('telehash_handshakes_total');
      const after = await shakeHands(far.front, identity);
      // A handshake that reached the near router would tell it of the restart without any frame.
      if ((await near.back.metric('telehash_handshakes_total')) > handshakesBefore) return false;
      const links = await linksAt(near);
      const body = await introduce(caller, before);
      await untilAnswered(after);
      await eventually(async () => (await linksAt(near)) < links);
      return eventually(() => after.connects.some((connect) => connect.body.equals(body)), 5000);
    });
  },

  async "an endpoint's routes count at its next router, which withdraws the oldest from the gateway"(
    near,
    far,
  ) {
    const { identity } = someone();
    const [before, peer] = [await linkBareAt(wholly(near), identity), await linkBareAt(wholly(near))];
    const handshakes = [];
    while (handshakes.length < ROUTES_PER_LINK) handshakes.push(await introduce(before, peer));
    const [oldest, newer] = handshakes;
    await expectBridged(peer, oldest, before);

    const after = await linkBareAt(wholly(far), identity);
    await expectBridged(peer, oldest, after);
    const unknownBefore = await drops(near.front, 'gateway', 'unknown_token');
    await introduce(after, peer);
    await eventually(async () => {
      peer.tap.send(cloak(packetFor(oldest)));
      return (await drops(near.front, 'gateway', 'unknown_token')) > unknownBefore;
    });
    await expectBridged(peer, newer, after);
  },

  async 'a router stores, lists, announces, reads and removes mail through a box-cache'(near, far) {
    const place = { gateway: far.front, router: near.back };
    const sender = await linkAt(place);
    const owner = await recipientServedBy(far.back, sender);
    const box = boxOf(sender, owner);
    const messages = [Buffer.from('first'), randomBytes(70_000), Buffer.from('third')];
    await sender.boxes.send(owner.hashname, Buffer.from('expired'), { expirySeconds: 0 });
    for (const message of messages) await sender.boxes.send(owner.hashname, message, { expirySeconds: 3600 });

    const recipient = await linkAt(place, owner.identity);
    expect(await readAnnouncedBox(recipient, sender)).toEqual(messages);
    await recipient.boxes.remove(box, messageIdOf(Buffer.from(box, 'hex'), messages[1]).toString('hex'));
    expect(await recipient.boxes.read(box)).toEqual({
      messages: [messages[0], messages[2]],
      cap: 1024 * 1024,
    });
    await recipient.boxes.remove(box);
    expect((await recipient.boxes.read(box)).messages).toEqual([]);

    const latecomer = await linkAt(place);
    await latecomer.boxes.send(owner.hashname, messages[0]);
    expect(await readAnnouncedBox(recipient, latecomer)).toEqual([messages[0]]);
  },

  async 'a box notice that a linked recipient does not answer leads to a wake-up'(near, far, wakeService) {
    const sender = await linkAt(wholly(near));
    const owner = await recipientServedBy(near.back, sender);
    const recipient = await linkAt(wholly(far), owner.identity);
    const device = wakeService.device();
    await recipient.boxes.registerWake(device.webhook);
    recipient.close();
    await sender.boxes.send(owner.hashname, Buffer.from('wake up'));
    await device.woken();
  },

  async 'a denial ends a link'(near, far) {
    const endpoint = await linkBareAt(wholly(far));
    const expelledBefore = await drops(far.back, 'router', 'expelled');
    await near.front.admin('/access/deny', { entries: [endpoint.hashname] });
    await eventually(async () => (await drops(far.back, 'router', 'expelled')) > expelledBefore);
  },
};
