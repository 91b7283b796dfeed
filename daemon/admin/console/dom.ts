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

export const styled = (className: string, ...children: Child[]) =>
  element('span', { className }, ...children);

export const panel = (title: string, ...children: Child[]) =>
  element('section', { className: 'panel' }, element('h2', {}, title), ...children);

export const textInput = (ariaLabel: string, placeholder = ariaLabel) =>
  element('input', { ariaLabel, placeholder, spellcheck: false, autocomplete: 'off' });

export const button = (label: string, onclick: () => unknown, className = '') =>
  element('button', { type: 'button', className, onclick }, label);

export function form(submit: () => unknown, ...children: Child[]): HTMLFormElement {
  const onsubmit = (event: Event) => {
    event.preventDefault();
    submit();
  };
  return element('form', { onsubmit }, ...children);
}
