/** What an engine's memory grows by, in bytes, as measured. */
export interface MemoryCosts {
  /** For one entry: its body as it is allocated, and its place in the indexes. */
  entryBytes(bodyLength: number): number;
  /** For a mailbox, beside its entries. */
  readonly mailboxBytes: number;
  readonly tallyBytes: number;
}
