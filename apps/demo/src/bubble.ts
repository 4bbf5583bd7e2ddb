import type { FileMessage } from '@waystation/client';
import { element } from '@waystation/pages/element';
import { messageOf } from './dom.js';

/** How long a download's URL is kept: long enough for the browser to have started saving. */
const DOWNLOAD_URL_MS = 600_000;

export const timeOfDay = (time: number): string =>
  new Date(time).toLocaleTimeString([], { timeStyle: 'short' });

export function sizeOf(bytes: number): string {
  if (bytes < 1000) return `${bytes} bytes`;
  return bytes < 1e6 ? `${Math.round(bytes / 1000)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

/** A file's name without control characters. A reversed name could make a program look like a picture. */
export const plainName = (name: string): string => name.replace(/[\p{Cc}\p{Bidi_Control}]/gu, '_') || 'file';

/** One message or file in a conversation. */
export class Bubble {
  readonly node = element('div');
  readonly #caption = element('small');

  constructor(mine: boolean, content: Node | string, caption: string) {
    const body = element('p', content);
    body.dir = 'auto';
    this.#caption.textContent = caption;
    this.node.className = mine ? 'bubble mine' : 'bubble';
    this.node.append(body, this.#caption);
  }

  describe(caption: string, hasFailed: boolean): void {
    this.#caption.textContent = caption;
    this.node.classList.toggle('failed', hasFailed);
  }

  /** Shows how `work` goes, and how it ended. Gives whether it succeeded. */
  async track(
    done: string,
    work: (onProgress: (bytes: number, total: number) => void) => Promise<unknown>,
  ): Promise<boolean> {
    const bar = element('progress');
    this.node.classList.remove('failed');
    try {
      await work((bytes, total) => {
        bar.value = bytes / (total || 1);
        if (!bar.parentNode) this.#caption.before(bar);
      });
      this.#caption.textContent = done;
      return true;
    } catch (error) {
      this.node.classList.add('failed');
      this.#caption.textContent = messageOf(error);
      return false;
    } finally {
      bar.remove();
    }
  }
}

/** A file stays on the relay until it is asked for, so that no sender can fill the browser's memory. */
export function incomingFile(file: FileMessage): Bubble {
  const name = plainName(file.name);
  const save = element('button', name);
  const bubble = new Bubble(false, save, `${sizeOf(file.size)} · Tap to save`);
  let content: Blob | undefined;
  save.onclick = async () => {
    save.disabled = true;
    await bubble.track(`${sizeOf(file.size)} · Downloaded`, async (onProgress) => {
      content ??= await collect(file.read({ onProgress }));
      saveAs(name, content);
      await file.ack();
    });
    save.disabled = false;
  };
  return bubble;
}

async function collect(chunks: AsyncIterable<Uint8Array>): Promise<Blob> {
  const parts: Blob[] = [];
  for await (const chunk of chunks) parts.push(new Blob([chunk.slice()]));
  // Opened under any type that a browser renders, a file could run script beside our keys.
  return new Blob(parts, { type: 'application/octet-stream' });
}

function saveAs(name: string, content: Blob): void {
  const link = element('a');
  link.download = name;
  link.href = URL.createObjectURL(content);
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), DOWNLOAD_URL_MS);
}
