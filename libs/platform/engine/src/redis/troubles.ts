import type { EngineObserver } from '../observer.js';

/** Longer than the pause between two audits or two runs of a job, either of which meets a lasting trouble again. */
const REMEMBERED_MS = 15_000;
const MAX_TROUBLES = 16;

/** What has lately been wrong with a Redis that still answers. Each is logged when it begins. */
export class Troubles {
  readonly #seenAt = new Map<string, number>();

  constructor(private readonly observer: Pick<EngineObserver, 'warn'>) {}

  readonly note = (text: string): void => {
    const current = this.list();
    if (!current.includes(text)) {
      if (current.length >= MAX_TROUBLES) return;
      this.observer.warn(text);
    }
    this.#seenAt.set(text, performance.now());
  };

  list(): string[] {
    for (const [text, seenAt] of this.#seenAt) {
      if (performance.now() - seenAt > REMEMBERED_MS) this.#seenAt.delete(text);
    }
    return [...this.#seenAt.keys()];
  }
}
