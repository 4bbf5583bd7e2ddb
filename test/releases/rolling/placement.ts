// The cluster picks routers and box-caches by hashing. These try new tokens and hashnames until it picks the one wanted.
import { someone } from '../../access/support';
import { eventually } from '../../support/wait';
import { BareEndpoint, linked } from '../../telehash/support';

/** Gives the result of `act` once a run of it has raised the replica's metric. */
export function untilCountedAt(replica, metric, act) {
  return eventually(async () => {
    const before = await replica.metric(metric);
    const result = await act();
    return (await replica.metric(metric)) > before && result;
  });
}

/** Has an endpoint prove its address, and waits for the router's answer. A lost request is sent again. */
export async function untilAnswered(bareEndpoint) {
  bareEndpoint.answersPaths = true;
  let isAnswered = false;
  await eventually(() => {
    if (!isAnswered) void bareEndpoint.askPath().then(() => (isAnswered = true));
    return isAnswered;
  });
}

/** An endpoint that sends only what it is told to. Unlike `BareEndpoint.link`, this gives up on a silent router. */
export async function linkBare(gateway, identity = undefined) {
  const endpoint = await shakeHands(gateway, identity);
  await untilAnswered(endpoint);
  return endpoint;
}

/** The link stays pending until the endpoint proves its address with `untilAnswered`. */
export async function shakeHands(gateway, identity = undefined) {
  const endpoint = new BareEndpoint(gateway.document.telehash, identity);
  endpoint.answersPaths = false;
  await endpoint.useNewSocket(gateway.document.telehash);
  endpoint.link.sync();
  await eventually(() => {
    // Ticks resend the handshake, which a gateway may have passed to a router that has just stopped.
    endpoint.link.tick();
    return endpoint.link.up;
  });
  return endpoint;
}

export function linkBareAt({ gateway, router }, identity = undefined) {
  return untilCountedAt(router, 'telehash_links', () => linkBare(gateway, identity));
}

/** An endpoint with a box client. */
export function linkAt({ gateway, router }, identity = undefined) {
  let last;
  return untilCountedAt(router, 'telehash_links', async () => {
    last?.close();
    last = await linked(gateway.document.telehash, { identity });
    await last.observedPath();
    return last;
  });
}

/** Finds a recipient whose mail goes to this box-cache. Its box from `sender` is left empty. */
export function recipientServedBy(boxCache, sender) {
  return untilCountedAt(boxCache, 'telehash_box_messages_total', async () => {
    const recipient = someone();
    await sender.boxes.send(recipient.hashname, Buffer.from('probe'));
    await sender.boxes.retract(recipient.hashname);
    return recipient;
  });
}
