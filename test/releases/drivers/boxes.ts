import { boxIdOf } from '@waystation/telehash';
import { eventually } from '../../support/wait';

/** Waits for the notice of a sender's box, and gives the messages in it. */
export async function readAnnouncedBox(recipient, sender) {
  const box = boxOf(sender, recipient);
  await eventually(() => recipient.announced.flat().includes(box));
  return (await recipient.boxes.read(box)).messages;
}

export const boxOf = (sender, recipient) => boxIdOf(sender.hashname, recipient.hashname).toString('hex');
