/** How many holders of about the same amount are compared, so that finding the heaviest takes constant time. */
const COMPARED_HOLDERS = 16;

/** Holders are kept in classes by the power of two of their amount. */
const classOf = (amount: number): number => Math.floor(Math.log2(amount));

/** How much each holder has of something. Amounts are whole numbers. */
export class Holdings {
  total = 0;
  readonly #amounts = new Map<string, number>();
  readonly #classes: (Set<string> | undefined)[] = [];

  of(holder: string): number {
    return this.#amounts.get(holder) ?? 0;
  }

  add(holder: string, change: number): void {
    const before = this.of(holder);
    const after = before + change;
    this.total += change;
    if (after > 0) this.#amounts.set(holder, after);
    else this.#amounts.delete(holder);

    if (classOf(before) === classOf(after)) return;
    if (before > 0) this.#classes[classOf(before)]?.delete(holder);
    if (after > 0) (this.#classes[classOf(after)] ??= new Set()).add(holder);
  }

  /** The heaviest holder or, among many heavy ones, one that has more than half as much. */
  heaviest(): string | undefined {
    let heaviest: string | undefined;
    let compared = 0;
    for (const holder of this.#classes.findLast((holders) => holders?.size) ?? []) {
      if (heaviest === undefined || this.of(holder) > this.of(heaviest)) heaviest = holder;
      compared++;
      if (compared === COMPARED_HOLDERS) break;
    }
    return heaviest;
  }

  get heaviestAmount(): number {
    const heaviest = this.heaviest();
    return heaviest === undefined ? 0 : this.of(heaviest);
  }
}
