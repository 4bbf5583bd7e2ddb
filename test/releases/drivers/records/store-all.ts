// A table of records maps a sentence to a case. A case stores something through `writer`, and gives a function that
// opens it through `reader`, which is a replica of another build.

/** Runs the storing half of each case, and gives the opening halves by their sentences. */
export async function storeAll(records, writer, wakeService = undefined) {
  const openers = {};
  for (const [name, store] of Object.entries(records)) openers[name] = await store(writer, wakeService);
  return openers;
}
