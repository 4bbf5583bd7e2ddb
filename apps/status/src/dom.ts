import { element } from '@waystation/pages/element';

type Child = Node | string;

export function shape(
  tag: keyof SVGElementTagNameMap,
  attributes: Record<string, string>,
  ...children: Child[]
): SVGElement {
  const made = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** The last `figures` columns hold numbers. */
export function table(headings: string[], figures: number, rows: Child[][]): HTMLElement {
  const row = (tag: 'th' | 'td', cells: Child[]) =>
    element(
      'tr',
      ...cells.map((cell, i) => element(i >= headings.length - figures ? `${tag}.figure` : tag, cell)),
    );
  const body = element('tbody', ...rows.map((cells) => row('td', cells)));
  return element('div.card.table', element('table', element('thead', row('th', headings)), body));
}
