// The promise: a text that `send` accepted reaches the recipient's app in order, under one id, until it is
// acknowledged and never afterwards. In these lives nothing expires and no mailbox is full, so every one must.

/** What is still missing. It should come to nothing once the faults have ended. */
export async function outstanding({ texts, files, phones }) {
  const missing = [];
  for (const { to, text } of texts.filter(({ isAccepted }) => isAccepted)) {
    if (!to.received.some((message) => message.text === text)) {
      missing.push(`"${text}" has not reached ${to.name}`);
    }
  }
  for (const { to, name, data } of files) {
    if (!to.files.get(name)?.equals(data)) missing.push(`${name} has not reached ${to.name} whole`);
  }
  for (const phone of phones) {
    for (const { id, state } of (await phone.instances[0].client.outbox?.()) ?? []) {
      if (state !== 'taken') missing.push(`${phone.name} sees "${id}" as ${state}`);
    }
  }
  return missing;
}

/** What has happened and must not have. */
export function violations({ texts, phones }) {
  const found = [];
  for (const phone of phones) {
    const { name, received, publicKeys, errors } = phone;
    if (publicKeys.size > 1) found.push(`${name} has ${publicKeys.size} identities`);
    found.push(...errors.map((error) => `${name}'s app failed: ${error}`));
    for (const { id, text, wasAcknowledged } of received) {
      if (wasAcknowledged) found.push(`${name} got "${text}" after acknowledging it`);
      if (received.some((other) => other.text === text && other.id !== id)) {
        found.push(`${name} got "${text}" under two ids`);
      }
    }
    const firstSeen = [...new Set(received.map(({ text }) => text))];
    for (const sender of phones) {
      const sent = texts
        .filter(({ from, to, hasNoPlace }) => from === sender && to === phone && !hasNoPlace)
        .map(({ text }) => text);
      const arrived = firstSeen.filter((text) => sent.includes(text));
      const inOrder = sent.filter((text) => arrived.includes(text));
      if (arrived.join() !== inOrder.join()) {
        found.push(`${name} got these out of order: ${arrived.join(', ')}`);
      }
    }
  }
  return [...new Set(found)];
}
