import type { ClusterListing } from '../../runtime/inspector.js';
import { element, textInput } from './dom.js';
import { absentNote, whole } from './format.js';
import type { Host, View } from './host.js';
import type { Table } from './table.js';

interface Search<Row> {
  /** The endpoint, which is also the plural name of the rows. */
  what: string;
  hint: string;
  table: Table<Row>;
  /** More parameters for the endpoint. */
  query?: Record<string, string>;
}

function countNote(shown: number, total: number, what: string, search: string): string {
  if (total === 0) return search ? `No ${what} match this search.` : `There are no ${what}.`;
  return shown < total ? `${shown} of ${whole(total)} ${what}. Search to find the others.` : '';
}

/** A search field and the list that an endpoint gathers from all nodes. */
export function searchView<Row>(host: Host, { what, hint, table, query }: Search<Row>): View {
  const input = textInput(`Search the ${what}`, hint);
  async function refresh(): Promise<void> {
    const search = input.value.trim();
    const { rows, total, ...absent } = await host.ask<ClusterListing<Row>>(
      `${what}?${new URLSearchParams({ ...query, search }).toString()}`,
    );
    if (search === input.value.trim())
      table.show(rows, `${countNote(rows.length, total, what, search)} ${absentNote(absent)}`.trim());
  }
  // The header reports a daemon that does not answer.
  input.oninput = () => refresh().catch(() => undefined);
  return { root: element('div', { className: 'stack' }, input, table.root), refresh };
}
