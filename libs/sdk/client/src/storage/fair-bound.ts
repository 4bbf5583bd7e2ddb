export interface Bound {
  readonly messages: number;
  readonly characters: number;
}

/**
 * The item to give up while `items` pass their bound: the oldest of the holder that has most, so that a flood
 * pushes out only itself. They are given from the oldest.
 */
export function spareItem<Item>(
  items: readonly Item[],
  bound: Bound,
  holderOf: (item: Item) => string,
  charactersOf: (item: Item) => number,
): Item | undefined {
  const isOverCount = items.length > bound.messages;
  if (!isOverCount && items.reduce((sum, item) => sum + charactersOf(item), 0) <= bound.characters) {
    return undefined;
  }
  const held = new Map<string, number>();
  for (const item of items) {
    held.set(holderOf(item), (held.get(holderOf(item)) ?? 0) + (isOverCount ? 1 : charactersOf(item)));
  }
  const most = Math.max(...held.values());
  return items.find((item) => held.get(holderOf(item)) === most);
}
