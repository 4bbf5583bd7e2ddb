import { type Delivery, type Status, openClient } from '@waystation/client';
import { attempt, byId, onSubmit, showProblem } from './dom.js';
import { keyIn, showLink, wasInvited } from './link.js';
import { Messenger } from './messenger.js';
import { storage } from './storage.js';

async function start(): Promise<void> {
  if (storage.keys().length === 0) await welcome();

  const relays = [new URL('.', location.href).href];
  // What is reported before the messenger exists, it reads from the outbox.
  const page: { messenger?: Messenger } = {};
  const onDelivery = (delivery: Delivery): void => page.messenger?.showDelivery(delivery);
  const client = await openClient({ relays, storage, onStatus: showStatus, onDelivery });
  showLink(client.publicKey);
  const messenger = new Messenger(client);
  page.messenger = messenger;
  wireForms(messenger);

  byId('forget', HTMLButtonElement).onclick = () => {
    if (!confirm('Forget this identity, its contacts and its messages? This cannot be undone.')) return;
    client.close();
    for (const key of storage.keys()) storage.delete(key);
    location.reload();
  };

  window.onhashchange = () => attempt(acceptInvitation(messenger));
  await acceptInvitation(messenger);
}

async function welcome(): Promise<void> {
  const screen = byId('welcome', HTMLElement);
  const create = byId('create', HTMLButtonElement);
  if (wasInvited()) create.textContent = 'Make an identity and join';
  screen.hidden = false;
  await new Promise((resolve) => (create.onclick = resolve));
  screen.hidden = true;
}

async function acceptInvitation(messenger: Messenger): Promise<void> {
  if (!wasInvited()) return;
  const { hash, pathname } = location;
  history.replaceState(null, '', pathname);
  showProblem();
  await messenger.addContact(keyIn(hash));
}

function wireForms(messenger: Messenger): void {
  const theirKey = byId('their-key', HTMLInputElement);
  onSubmit('add', async () => {
    const peer = keyIn(theirKey.value);
    theirKey.value = '';
    await messenger.addContact(peer);
  });

  const text = byId('text', HTMLInputElement);
  onSubmit('compose', async () => {
    const { value } = text;
    text.value = '';
    text.focus();
    if (value.trim() !== '') await messenger.sendText(value);
  });

  const picker = byId('file', HTMLInputElement);
  byId('attach', HTMLButtonElement).onclick = () => picker.click();
  picker.onchange = () => {
    for (const file of picker.files ?? []) attempt(messenger.sendFile(file));
    picker.value = '';
  };
}

function showStatus({ relays: [relay] }: Status): void {
  const label = byId('connection', HTMLElement);
  const state = relay?.state ?? 'idle';
  label.hidden = false;
  label.className = state;
  label.textContent = { idle: 'Connecting', connecting: 'Connecting', online: 'Live', offline: 'Offline' }[
    state
  ];
}

attempt(start());
