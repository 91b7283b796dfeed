import { element, replaceIfChanged } from './dom.js';

export interface Column<Row> {
  /** Empty for a column of buttons. */
  title: string;
  numeric?: boolean;
  cell: (row: Row) => string | Node;
}

/** Keeps its rows and changes only the cells that differ, so that a refresh spoils no selection or click. */
export class Table<Row> {
  readonly root: HTMLElement;
  readonly #body = element('tbody');
  readonly #note = element('p', { className: 'note' });
  readonly #columns: Column<Row>[];
  readonly #keyOf: (row: Row) => string;
  #rows = new Map<string, HTMLTableRowElement>();

  constructor(keyOf: (row: Row) => string, columns: Column<Row>[]) {
    this.#keyOf = keyOf;
    this.#columns = columns;
    const head = element('thead', {}, element('tr', {}, ...this.#cells('th')));
    const table = element('table', {}, head, this.#body);
    this.root = element('div', { className: 'scrolls' }, table, this.#note);
  }

  show(rows: Row[], note = ''): void {
    const shown = new Map<string, HTMLTableRowElement>();
    for (const row of rows) {
      const key = this.#keyOf(row);
      const line = this.#rows.get(key) ?? element('tr', {}, ...this.#cells('td'));
      for (const [index, { cell }] of this.#columns.entries())
        replaceIfChanged(line.cells[index]!, cell(row));
      shown.set(key, line);
    }
    for (const [key, line] of this.#rows) if (!shown.has(key)) line.remove();
    // Under the pointer the order stays, or a click could kick the wrong player.
    const keepsOrder = this.#body.matches(':hover, :focus-within');
    for (const [index, line] of [...shown.values()].entries()) {
      if (keepsOrder && !line.parentNode) this.#body.append(line);
      else if (!keepsOrder && this.#body.rows[index] !== line)
        this.#body.insertBefore(line, this.#body.rows[index] ?? null);
    }
    this.#rows = shown;
    this.#body.parentElement!.hidden = rows.length === 0;
    this.#note.textContent = note;
  }

  #cells(tag: 'th' | 'td'): HTMLElement[] {
    return this.#columns.map(({ title, numeric }) => {
      const className = title === '' ? 'buttons' : numeric ? 'number' : '';
      const cell = element(tag, { className }, tag === 'th' && title);
      // On a phone the table has no head, and each cell shows its own title.
      cell.dataset.title = title;
      return cell;
    });
  }
}
