export function byId<Kind extends Element>(id: string, kind: new () => Kind): Kind {
  const found = document.getElementById(id);
  if (found instanceof kind) return found;
  throw new Error(`The page has no #${id}.`);
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** Shows one line at the top of the page, or hides it. */
export function showProblem(text = ''): void {
  const problem = byId('problem', HTMLElement);
  problem.textContent = text;
  problem.hidden = text === '';
}

export function attempt(work: Promise<unknown>): void {
  work.catch((error: unknown) => showProblem(messageOf(error)));
}

export function onSubmit(id: string, work: () => Promise<void>): void {
  byId(id, HTMLFormElement).onsubmit = (event) => {
    event.preventDefault();
    showProblem();
    attempt(work());
  };
}
