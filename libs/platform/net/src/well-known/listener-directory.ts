import { STORE_HEADER, type StoreTrouble } from './document.js';

/** Where this process listens: for programs in the well-known document, and for people at start-up. */
export class ListenerDirectory {
  readonly document: Record<string, object> = {};
  readonly listeners: { readonly service: string; readonly address: string }[] = [];

  constructor(private readonly storeTrouble: () => StoreTrouble | undefined) {}

  /** Sent with the document, so that a doctor outside can tell this fault from a blocked port. */
  get headers(): Record<string, string> {
    const trouble = this.storeTrouble();
    return trouble ? { [STORE_HEADER]: trouble } : {};
  }

  publish(protocol: string, entry: object): void {
    this.document[protocol] = entry;
  }

  /** The address is logged, so it must hold no hashname or key. */
  announce(service: string, address: string): void {
    this.listeners.push({ service, address });
  }
}
