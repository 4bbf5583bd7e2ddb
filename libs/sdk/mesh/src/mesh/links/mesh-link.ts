import { EventEmitter } from 'node:events';
import type { Channels, Json, Remote } from '@waystation/telehash';

/** A link that is `down` keeps trying. `closed` is final. */
export type LinkState = 'connecting' | 'up' | 'down' | 'closed';

export interface LinkEvents {
  /** Also when the other endpoint has restarted, which resets its channels. */
  up: [];
  down: [];
  close: [];
  /** Packets now leave by this path. A bridge has the type `peer`. */
  path: [path: Json];
}

/** The part of a link's driver that apps may use. */
export interface LinkControl {
  readonly hashname: string;
  readonly state: LinkState;
  readonly channels: Channels;
  readonly path: Json | undefined;
  readonly csid: string | undefined;
  readonly exchange: { readonly remote: Remote } | undefined;
  close(): void;
}

/** A mutually authenticated, encrypted link with one other endpoint. */
export class MeshLink extends EventEmitter<LinkEvents> {
  readonly #control: LinkControl;

  constructor(control: LinkControl) {
    super();
    this.#control = control;
    this.setMaxListeners(0);
  }

  get hashname(): string {
    return this.#control.hashname;
  }

  get state(): LinkState {
    return this.#control.state;
  }

  /** Replaced when the other endpoint restarts, so do not keep it. */
  get channels(): Channels {
    return this.#control.channels;
  }

  /** Undefined while no path works. */
  get path(): Json | undefined {
    return this.#control.path;
  }

  /** The cipher set in use. */
  get csid(): string | undefined {
    return this.#control.csid;
  }

  /** The other endpoint's key, to which a mailbox can send. */
  get remote(): Remote | undefined {
    return this.#control.exchange?.remote;
  }

  /** Resolves once the link is up, and rejects if it closes first. */
  whenUp({ signal }: { readonly signal?: AbortSignal } = {}): Promise<this> {
    return new Promise((resolve, reject) => {
      const check = () => {
        if (signal?.aborted) reject(signal.reason as Error);
        else if (this.state === 'closed') reject(new Error(`The link with ${this.hashname} is closed.`));
        else if (this.state === 'up') resolve(this);
        else return;
        this.off('up', check).off('close', check);
        signal?.removeEventListener('abort', check);
      };
      this.on('up', check).on('close', check);
      signal?.addEventListener('abort', check);
      check();
    });
  }

  /** Ends its channels, and tells the other endpoint. */
  close(): void {
    this.#control.close();
  }
}
