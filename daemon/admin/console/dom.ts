type Child = Node | string | false | undefined;
type Properties<Tag extends keyof HTMLElementTagNameMap> = Partial<
  Omit<HTMLElementTagNameMap[Tag], 'innerHTML' | 'outerHTML'>
>;

/** The one way in which the console makes elements. Text becomes text nodes, so players' names cannot be markup. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Properties<Tag> = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child !== false && child !== undefined));
  return made;
}

/** Leaves equal content in place, so that a refresh spoils no selection or click. */
export function replaceIfChanged(parent: Element, content: Node | string): void {
  const node = typeof content === 'string' ? new Text(content) : content;
  if (!node.isEqualNode(parent.firstChild)) parent.replaceChildren(node);
}

export const styled = (className: string, ...children: Child[]) =>
  element('span', { className }, ...children);

export const panel = (title: string, ...children: Child[]) =>
  element('section', { className: 'panel' }, element('h2', {}, title), ...children);

export const textInput = (ariaLabel: string, placeholder = ariaLabel) =>
  element('input', { ariaLabel, placeholder, spellcheck: false, autocapitalize: 'off', autocomplete: 'off' });

export const button = (label: string, onclick: () => unknown, className = '') =>
  element('button', { type: 'button', className, onclick }, label);

export function form(submit: () => unknown, ...children: Child[]): HTMLFormElement {
  const onsubmit = (event: Event) => {
    event.preventDefault();
    submit();
  };
  return element('form', { onsubmit }, ...children);
}
