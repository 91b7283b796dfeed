import { button, element, styled } from './dom.js';
import { whole } from './format.js';

/** A branch shows this many entries, and as many more on each request. */
const PAGE = 100;
const OPEN_DEPTH = 3;
/** An object or a list takes one line, if its JSON is no longer than this. */
const MAX_LINE_CHARS = Math.min(240, innerWidth / 6);

const isBranch = (value: unknown): value is object => typeof value === 'object' && value !== null;

function leaf(value: unknown): HTMLElement {
  const className = typeof value === 'string' ? 'green' : typeof value === 'number' ? 'blue' : 'amber';
  return element('bdi', { className }, JSON.stringify(value));
}

const keyLabel = (key: string) => styled('note', element('bdi', {}, key), ': ');

function partsOf(value: unknown): (Node | string)[] {
  if (!isBranch(value)) return [leaf(value)];
  const isList = Array.isArray(value);
  const parts = Object.entries(value).flatMap(([key, each], index) => [
    index > 0 ? ', ' : '',
    isList ? '' : keyLabel(key),
    ...partsOf(each),
  ]);
  return isList ? ['[', ...parts, ']'] : ['{', ...parts, '}'];
}

/** Shows JSON that keeps changing. It keeps what the operator has opened, closed or selected. */
export class Tree {
  readonly root = element('div', { className: 'tree' });
  readonly #depth: number;
  readonly #more = button('', () => {
    this.#limit += PAGE;
    this.show(this.#value);
  });
  #rows = new Map<string, HTMLElement | Branch>();
  #value: object = {};
  #limit = PAGE;

  constructor(depth = 0) {
    this.#depth = depth;
  }

  show(value: object): void {
    this.#value = value;
    const entries = Object.entries(value);
    this.#rows = new Map(entries.slice(0, this.#limit).map(([key, each]) => [key, this.#rowFor(key, each)]));
    const wanted = [...this.#rows.values()].map((row) => (row instanceof Branch ? row.root : row));
    this.#more.textContent = `Show more of the other ${whole(entries.length - this.#limit)}`;
    if (entries.length > this.#limit) wanted.push(this.#more);
    const kept = new Set<Element>(wanted);
    for (const child of [...this.root.children]) if (!kept.has(child)) child.remove();
    for (const [index, row] of wanted.entries())
      if (this.root.children[index] !== row) this.root.insertBefore(row, this.root.children[index] ?? null);
  }

  #rowFor(key: string, value: unknown): HTMLElement | Branch {
    const old = this.#rows.get(key);
    // A branch stays one, or it would come and go as its numbers grow and shrink.
    if (!isBranch(value) || (!(old instanceof Branch) && JSON.stringify(value).length <= MAX_LINE_CHARS)) {
      const line = element('p', {}, keyLabel(key), ...partsOf(value));
      return old instanceof HTMLElement && old.isEqualNode(line) ? old : line;
    }
    const branch = old instanceof Branch ? old : new Branch(key, this.#depth + 1);
    branch.show(value);
    return branch;
  }
}

/** An object or a list that can be closed. A closed one costs no work. */
class Branch {
  readonly root: HTMLDetailsElement;
  readonly #size = styled('note');
  readonly #tree: Tree;
  #value: object = {};

  constructor(key: string, depth: number) {
    this.#tree = new Tree(depth);
    const summary = element('summary', {}, element('bdi', {}, key), ' ', this.#size);
    const ontoggle = () => this.show(this.#value);
    this.root = element('details', { open: depth <= OPEN_DEPTH, ontoggle }, summary, this.#tree.root);
  }

  show(value: object): void {
    this.#value = value;
    const count = whole(Object.keys(value).length);
    this.#size.textContent = Array.isArray(value) ? `[${count}]` : `{${count}}`;
    if (this.root.open) this.#tree.show(value);
  }
}
