// Each case stores something through `writer`, and gives a function that opens it through `reader`.
import { randomBytes } from 'node:crypto';
import { messageIdOf } from '@waystation/telehash';
import { someone } from '../../../access/support';
import { eventually } from '../../../support/wait';
import { linked, someHandshake } from '../../../telehash/support';
import { boxOf, readAnnouncedBox } from '../boxes';

const linkTo = (replica, { identity } = someone()) => linked(replica.document.telehash, { identity });

export const TELEHASH_RECORDS = {
  async 'telehash boxes are announced, keep their order, and can be added to and emptied'(writer) {
    const [alice, carol, bob] = [someone(), someone(), someone()];
    const fromAlice = [Buffer.from('first'), randomBytes(20_000), Buffer.from('third')];
    const fromCarol = [Buffer.from('another box')];
    for (const [sender, messages] of [
      [alice, fromAlice],
      [carol, fromCarol],
    ]) {
      const endpoint = await linkTo(writer, sender);
      for (const message of messages) await endpoint.boxes.send(bob.hashname, message);
      endpoint.close();
    }
    return async (reader) => {
      const recipient = await linkTo(reader, bob);
      expect(await readAnnouncedBox(recipient, alice)).toEqual(fromAlice);
      expect(await readAnnouncedBox(recipient, carol)).toEqual(fromCarol);

      const sender = await linkTo(reader, alice);
      const newer = Buffer.from('newer');
      const box = boxOf(alice, bob);
      await sender.boxes.send(bob.hashname, newer);
      await recipient.boxes.remove(box, messageIdOf(Buffer.from(box, 'hex'), fromAlice[1]).toString('hex'));
      expect(await readAnnouncedBox(recipient, alice)).toEqual([fromAlice[0], fromAlice[2], newer]);

      await recipient.boxes.remove(boxOf(carol, bob));
      recipient.close();
      const returned = await linkTo(reader, bob);
      await eventually(() => returned.announced.length > 0);
      expect(returned.announced[0]).toEqual([box]);
    };
  },

  async 'a telehash wake registration wakes its device'(writer, wakeService) {
    const device = wakeService.device();
    const recipient = await linkTo(writer);
    await recipient.boxes.registerWake(device.webhook);
    recipient.close();
    return async (reader) => {
      const sender = await linkTo(reader);
      await sender.boxes.send(recipient.hashname, Buffer.from('wake up'));
      await device.woken();
    };
  },

  async 'a URI that the router issued still leads to its endpoint'(writer) {
    const bob = someone();
    const owner = await linkTo(writer, bob);
    const uri = await owner.requestUri();
    owner.close();
    return async (reader) => {
      const [returned, caller] = [await linkTo(reader, bob), await linkTo(reader)];
      const callers = [];
      returned.on('connect', (hashname) => callers.push(hashname));
      await returned.observedPath();
      caller.channels.notify({ type: 'peer', uri }, someHandshake());
      await eventually(() => callers.includes(caller.hashname));
    };
  },
};
