import type { BlockEntry } from '../../api/block-list.js';
import type { ClusterListing } from '../../runtime/inspector.js';
import type { ChannelRow, SessionRow } from '../../runtime/listings.js';
import { button, element, form, panel, styled, textInput } from './dom.js';
import { absentNote, size, whole } from './format.js';
import type { Host, View } from './host.js';
import { Table } from './table.js';

const MAX_RULES_SHOWN = 200;

function countNote(shown: number, total: number, what: string): string {
  if (total === 0) return `No ${what}.`;
  return shown < total ? `${shown} of ${whole(total)} ${what}. Search to find the others.` : '';
}

/** A tab with a list that the endpoint `what` gathers from all nodes. */
export function searchView<Row>(host: Host, what: string, hint: string, table: Table<Row>): View {
  const search = textInput(`Search the ${what}`, hint);
  async function refresh(): Promise<void> {
    const asked = search.value;
    const query = new URLSearchParams({ search: asked }).toString();
    const { rows, total, ...absent } = await host.ask<ClusterListing<Row>>(`${what}?${query}`);
    if (asked === search.value)
      table.show(rows, `${countNote(rows.length, total, what)} ${absentNote(absent)}`.trim());
  }
  // The header reports a daemon that does not answer.
  search.oninput = () => refresh().catch(() => undefined);
  return { root: element('main', {}, panel(`The ${what} of all nodes`, search, table.root)), refresh };
}

const block = (host: Host, rule: string) =>
  host.report(host.ask('blocks', 'POST', { rule }), `Blocked ${rule}`);

export function sessionsView(host: Host): View {
  function actions({ id, uid = id, address }: SessionRow): Node {
    const kick = () => {
      const reason = prompt(`Kick ${uid}? The client is given this reason:`, 'Kicked by an operator');
      if (reason) void host.report(host.ask('kick', 'POST', { session: id, reason }), `Kicked ${uid}`);
    };
    const question = `Block ${address}? Everyone at that address is kicked, and a carrier may put thousands behind one.`;
    const both = styled(
      'actions',
      button('Kick', kick),
      button('Block', () => confirm(question) && block(host, address), 'danger'),
    );
    // The table keeps a cell that looks the same, and with it the old buttons.
    both.dataset.for = `${uid} ${address}`;
    return both;
  }
  const table = new Table<SessionRow>(
    ({ id }) => id,
    [
      {
        title: 'User',
        cell: ({ uid }) =>
          uid === undefined ? styled('note', 'not bound') : element('bdi', { title: uid }, uid),
      },
      { title: 'Session', cell: ({ id }) => styled('name', id) },
      {
        title: 'State',
        cell: ({ connected }) =>
          connected ? styled('tag good', 'connected') : styled('tag warn', 'waiting'),
      },
      { title: 'Address', cell: ({ address }) => styled('name', address) },
      { title: 'Node', cell: ({ node }) => node },
      { title: 'Subscriptions', numeric: true, cell: ({ subscriptions }) => whole(subscriptions) },
      { title: 'Pending', numeric: true, cell: ({ pendingBytes }) => size(pendingBytes) },
      { title: '', numeric: true, cell: actions },
    ],
  );
  return searchView(host, 'sessions', 'A user, an address or a session id', table);
}

export function channelsView(host: Host, watch: (channel: string) => void): View {
  const table = new Table<ChannelRow>(
    ({ name }) => name,
    [
      { title: 'Channel', cell: ({ name }) => element('bdi', { className: 'name', title: name }, name) },
      { title: 'Members', numeric: true, cell: ({ members }) => whole(members) },
      { title: '', numeric: true, cell: ({ name }) => button('Watch', () => watch(name)) },
    ],
  );
  return searchView(host, 'channels', 'A part of the name', table);
}

export function blocksView(host: Host): View {
  const input = textInput('Rule', '203.0.113.7, 2001:db8::/32 or /^10\\./');
  const remove = (rule: string) =>
    host.report(host.ask(`blocks?${new URLSearchParams({ rule }).toString()}`, 'DELETE'), `Removed ${rule}`);
  const table = new Table<BlockEntry>(
    ({ source, rule }) => `${source} ${rule}`,
    [
      { title: 'Rule', cell: ({ rule }) => styled('name', rule) },
      { title: 'From', cell: ({ source }) => styled('tag', source) },
      {
        title: '',
        numeric: true,
        cell: ({ rule, source }) => (source === 'live' ? button('Remove', () => remove(rule)) : ''),
      },
    ],
  );
  const add = async () => (await block(host, input.value.trim())) && (input.value = '');
  const adder = form(add, input, element('button', { className: 'primary' }, 'Block'));
  return {
    root: element('main', {}, panel('The block list', adder, table.root)),
    async refresh() {
      const { rules, total } = await host.ask<{ rules: BlockEntry[]; total: number }>(
        `blocks?last=${MAX_RULES_SHOWN}`,
      );
      const more =
        total > rules.length ? `${rules.length} of ${whole(total)}; "pomelod block list" prints all.` : '';
      table.show(rules.reverse(), total === 0 ? 'Nobody is blocked.' : more);
    },
  };
}
