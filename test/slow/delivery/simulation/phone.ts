// A phone and its app. It uses only the library's public API, and records what the app sees.
import { setTimeout as sleep } from 'node:timers/promises';
import WebSocket from 'ws';

/** A storage on the phone's disk, through which one instance can be killed just before any write. */
function storageFor(disk, instance, random, locks) {
  async function step(isWrite, work) {
    if (random() < 0.2) await sleep(random() * 4);
    if (isWrite && --instance.writesLeft < 0) instance.kill();
    return instance.isDead ? new Promise(() => {}) : work();
  }
  const lock = (name, work) => {
    const result = (locks.get(name) ?? Promise.resolve()).then(work);
    locks.set(name, Promise.race([result.catch(() => {}), instance.died]));
    return result;
  };
  return {
    get: (key) => step(false, () => disk.get(key)),
    keys: () => step(false, () => [...disk.keys()]),
    set: (key, value) => step(true, () => disk.set(key, value)),
    delete: (key) => step(true, () => disk.delete(key)),
    lock: locks && lock,
  };
}

export class Phone {
  instances = [];
  /** Each delivery to the app: its id, its text or file name, and whether it had been acknowledged by then. */
  received = [];
  /** The content of each file that was read to its end, by name. */
  files = new Map();
  publicKeys = new Set();
  /** What the app's loop threw, which would have ended it. */
  errors = [];
  readFailures = [];
  isReading = true;
  #disk = new Map();
  #acknowledged = new Set();

  constructor(
    readonly name,
    readonly library,
    readonly networks,
    readonly random,
    readonly locks = random() < 0.5 ? new Map() : undefined,
  ) {}

  get publicKey() {
    return [...this.publicKeys][0];
  }

  async open() {
    const instance = { writesLeft: Infinity, isDead: false, reading: new AbortController() };
    instance.died = new Promise((resolve) => {
      instance.kill = () => {
        instance.isDead = true;
        instance.client?.close();
        this.instances = this.instances.filter((other) => other !== instance);
        resolve();
      };
    });
    instance.client = await this.library.openClient({
      relays: this.networks.map(({ url }) => url),
      storage: storageFor(this.#disk, instance, this.random, this.locks),
      WebSocket: this.random() < 0.7 ? WebSocket : undefined,
    });
    this.publicKeys.add(instance.client.publicKey);
    this.instances.push(instance);
    if (this.isReading) void this.#read(instance);
    return instance;
  }

  async anyInstance() {
    return this.instances[Math.floor(this.random() * this.instances.length)] ?? this.open();
  }

  setReading(isReading) {
    if (isReading === this.isReading) return;
    this.isReading = isReading;
    for (const instance of this.instances) {
      instance.reading.abort();
      instance.reading = new AbortController();
      if (isReading) void this.#read(instance);
    }
  }

  async #read(instance) {
    const { signal } = instance.reading;
    try {
      for await (const message of instance.client.receive({ signal })) {
        if (instance.isDead) return;
        if (message.kind === 'file') void this.#save(message, signal);
        else await this.#take(message);
      }
    } catch (error) {
      if (!instance.isDead) this.errors.push(error);
    }
  }

  async #take(message) {
    const { id, kind, text } = message;
    if (kind === 'text') this.received.push({ id, text, wasAcknowledged: this.#acknowledged.has(id) });
    await message.ack();
    if (kind === 'text') this.#acknowledged.add(id);
  }

  /** A file that cannot be read is left for the next start, as an app would leave it. */
  async #save(message, signal) {
    try {
      const chunks = [];
      for await (const chunk of message.read({ signal })) chunks.push(chunk);
      this.files.set(message.name, Buffer.concat(chunks));
      await message.ack();
    } catch (error) {
      this.readFailures.push(`(${this.name} reading ${message.name}: ${error.message})`);
      if (error.code === 'file-corrupt') this.errors.push(error);
    }
  }
}
