// For the pages' own scripts. It has a tsconfig.json of its own, since nothing else in the library may use the DOM.

/**
 * Makes an element from a tag with optional classes, such as `div.card.table`.
 * Strings become text nodes, so that nothing a user wrote is ever parsed as markup.
 */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  selector: Tag | `${Tag}.${string}`,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const [tag, ...classes] = selector.split('.') as [Tag, ...string[]];
  const made = document.createElement(tag);
  if (classes.length > 0) made.className = classes.join(' ');
  made.append(...children);
  return made;
}
