/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {string} id */
export const fieldOf = (id) => /** @type {HTMLInputElement} */ (byId(id));

/**
 * Text becomes text nodes, so a player's name can never be markup.
 * @param {string} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

/**
 * @param {HTMLElement} target
 * @param {number} hue
 */
export function tinted(target, hue) {
  target.style.setProperty('--hue', String(hue));
  return target;
}

/**
 * Changes only the children that differ, so that a tick spoils no click and restarts no animation.
 * @param {HTMLElement} parent
 * @param {(Node | string)[]} children
 */
export function fill(parent, ...children) {
  for (const [index, child] of children.entries()) {
    const [node, old] = [typeof child === 'string' ? new Text(child) : child, parent.childNodes[index]];
    if (!old) parent.append(node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  }
  while (parent.childNodes.length > children.length) parent.lastChild?.remove();
}

let noticeTimer = 0;

/** @param {string} text */
export function notify(text) {
  Object.assign(byId('notice'), { textContent: text, hidden: false });
  clearTimeout(noticeTimer);
  noticeTimer = window.setTimeout(() => (byId('notice').hidden = true), 4000);
}
