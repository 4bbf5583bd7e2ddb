/** A box is named by its recipient's hashname and its id. */
export interface Box {
  readonly recipient: string;
  readonly boxId: Buffer;
}
