// A stretch of three phones' lives on two relays. A seed fixes the events, though not how they interleave.
import { setTimeout as sleep } from 'node:timers/promises';
import { Network } from '../../../support/network';
import { seededRandom } from '../../../support/seeds';
import { Phone } from './phone';

const EVENTS = 60;
const CLOCK_STEPS_MS = [-3_600_000, -120_000, -30_000, 0, 30_000, 120_000, 3_600_000];
const FILE_BYTES = 600_000;

export class Life {
  /** Every text in the order of its first `send`, and whether a call for it has resolved. */
  texts = [];
  files = [];
  log = [];
  phones = [];

  constructor(
    readonly seed,
    readonly library,
    readonly world,
  ) {
    this.random = seededRandom(seed);
  }

  pick(choices) {
    return choices[Math.floor(this.random() * choices.length)];
  }

  async begin() {
    for (const name of ['ann', 'bob', 'cat']) {
      const networks = await Promise.all(this.world.relays.map(({ url }) => Network.to(url)));
      const phone = new Phone(name, this.library, networks, seededRandom(`${this.seed} ${name}`));
      this.phones.push(phone);
      await Promise.all([phone.open(), phone.open()]);
    }
    // Only Ann is everyone's contact. The others have to introduce themselves.
    for (const phone of this.phones) {
      await phone.instances[0].client.addContact('ann', this.phones[0].publicKey);
    }
  }

  async live() {
    const weighted = Object.entries(this.#events).flatMap(([name, [weight, act]]) =>
      Array(weight).fill([name, act]),
    );
    for (let i = 0; i < EVENTS; i++) {
      const [name, act] = this.pick(weighted);
      const phone = this.pick(this.phones);
      const peer = this.pick(this.phones.filter((other) => other !== phone));
      this.log.push(`${phone.name}: ${name}`);
      await act(phone, peer, this.random());
      await sleep(this.random() * 120);
    }
  }

  /** Every fault ends, every phone comes back, and each app finishes what it had begun. */
  async recover() {
    this.log.push('all faults end');
    for (const phone of this.phones) {
      for (const network of phone.networks) network.state = 'up';
      phone.setReading(true);
      for (const instance of phone.instances) {
        instance.writesLeft = Infinity;
        instance.client.reconnect?.();
      }
      const { client } = await phone.anyInstance();
      for (const peer of this.phones.filter((other) => other !== phone)) {
        client.introduce(peer.publicKey).catch(() => {});
      }
    }
    // A call from before may resolve for a copy that a relay has lost since, so the repeat comes after it.
    for (const file of this.files) {
      void Promise.all(file.calls).then(() => file.to.files.has(file.name) || this.#sendFile(file));
    }
  }

  /** What happened, and how each instance stands now. */
  account() {
    const standing = ({ name, instances }) =>
      instances.map(({ client }) => `${name}: ${JSON.stringify(client.status)}`);
    return [...this.log, ...this.phones.flatMap((phone) => [...phone.readFailures, ...standing(phone)])].join(
      '; ',
    );
  }

  end() {
    this.hasEnded = true;
    for (const phone of this.phones) {
      for (const instance of phone.instances) instance.kill();
      for (const network of phone.networks) network.cut();
    }
  }

  get #events() {
    const { world } = this;
    const among = (choices, chance) => choices[Math.floor(chance * choices.length)];
    return {
      'sends a text': [24, (from, to) => this.#sendText(this.#newText(from, to))],
      'repeats its last text': [
        3,
        (from) => this.#sendText(this.texts.findLast((text) => text.from === from)),
      ],
      'sends a file': [1, (from, to) => this.#sendFile(this.#newFile(from, to))],
      'cancels a file': [1, (from, to) => this.#sendFile(this.#newFile(from, to), new AbortController())],
      'repeats its last file': [
        1,
        (from) => this.#sendFile(this.files.findLast((file) => file.from === from)),
      ],
      'is killed at one of its next writes': [
        5,
        async (phone, _, chance) => ((await phone.anyInstance()).writesLeft = Math.floor(chance * 8)),
      ],
      'opens another instance': [3, (phone) => phone.instances.length < 3 && phone.open()],
      'starts or stops reading': [4, (phone) => phone.setReading(!phone.isReading)],
      'loses a network': [2, (phone, _, chance) => among(phone.networks, chance).cut()],
      'has a network fall silent': [2, (phone, _, chance) => among(phone.networks, chance).silence()],
      'changes networks': [4, (phone) => phone.networks.forEach((network) => network.change())],
      "sees the phones' clock step": [
        2,
        (_, __, chance) => world.setPhoneClock(among(CLOCK_STEPS_MS, chance)),
      ],
      "sees a relay's clock step": [
        2,
        (_, __, chance) => this.pick(world.relays).setClock(among(CLOCK_STEPS_MS, chance)),
      ],
      "sees Redis's clock step": [2, (_, __, chance) => world.redis.setClock(among(CLOCK_STEPS_MS, chance))],
      'sees a relay restart': [1, (_, __, chance) => among(world.relays, chance).restart()],
      'sees Redis emptied': [2, () => world.redis.client.flushall()],
    };
  }

  #newText(from, to) {
    const text = { from, to, text: `${from.name} ${this.texts.length}`, isAccepted: false };
    this.texts.push(text);
    return text;
  }

  #newFile(from, to) {
    const name = `file ${this.files.length}`;
    this.files.push({ from, to, name, data: Buffer.alloc(FILE_BYTES, name), calls: [] });
    return this.files.at(-1);
  }

  /** Calls on two instances have no order, so each text is in the outbox before the next event. */
  async #sendText(sent) {
    if (!sent) return;
    const instance = await sent.from.anyInstance();
    const { client } = instance;
    let isOver = false;
    client
      .send(sent.to.publicKey, sent.text, { id: sent.text })
      .then(
        () => (sent.isAccepted ||= !instance.isDead),
        () => {},
      )
      .finally(() => (isOver = true));
    const isListed = async () => !client.outbox || (await client.outbox()).some(({ id }) => id === sent.text);
    while (
      !isOver &&
      !instance.isDead &&
      !(await Promise.race([isListed().catch(() => true), instance.died]))
    ) {
      await sleep(5);
    }
    // A text whose first call died may enter the outbox only with its repeat.
    if (instance.isDead && !sent.wasQueued) sent.hasNoPlace = true;
    sent.wasQueued ||= !instance.isDead;
  }

  async #sendFile(file, cancel = undefined) {
    if (!file || this.hasEnded) return;
    const { client, died } = await file.from.anyInstance();
    const onProgress = (bytes) => bytes > 0 && cancel?.abort();
    const call = client.sendFile(file.to.publicKey, file, { signal: cancel?.signal, onProgress }).then(
      () => this.log.push(`(${file.name} is sent)`),
      (error) => this.log.push(`(sending ${file.name}: ${error.message})`),
    );
    file.calls.push(Promise.race([call, died]));
  }
}
