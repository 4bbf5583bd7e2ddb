// Arguments: a pub's address, and an invite code. Redeems the invite, uploads a message, and prints it as the pub serves it.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, createClassic, createIdentity, validateClassic } from 'waystation/scuttlebutt';

const POLL_MS = 50;

const [address, invite] = process.argv.slice(2);
const identity = createIdentity();
const post = createClassic({ keys: identity, content: { type: 'post', text: 'Hello, pub' } });

const inviteSeed = Buffer.from(invite.split('~')[1], 'base64');
const guest = await connect(address, { identity: createIdentity(inviteSeed) });
const follow = await guest.call('invite.use', { feed: identity.id });
console.log(follow.value.content.contact === identity.id ? 'followed' : follow);
guest.destroy();

const pub = await connect(address, { identity });
const replication = pub.duplex('ebt.replicate', { version: 3, format: 'classic' });
// A note of EBT is the sequence shifted left by one bit. It is negative until the pub wants the feed.
replication.write({ [identity.id]: post.value.sequence << 1 });
await new Promise((resolve) => replication.listen({ data: (clock) => clock[identity.id] >= 0 && resolve() }));
replication.write(post.value);

let served;
while (!served) {
  await sleep(POLL_MS);
  for await (const value of pub.source('createHistoryStream', { id: identity.id, keys: false })) {
    served = value;
  }
}
console.log(validateClassic(served).id === post.id ? served.content.text : served);
pub.destroy();
