import { isWildcard } from '../../../protocol/channel-names.js';
import type { FoundSession } from '../../runtime/inspector.js';
import type { SessionDetails, SessionRow } from '../../runtime/listings.js';
import { block } from './blocks.js';
import { button, element, panel, replaceIfChanged, styled } from './dom.js';
import { absentNote, size, whole } from './format.js';
import type { Host, View } from './host.js';
import { linkBack, linkTo } from './links.js';
import { searchView } from './search.js';
import { Table } from './table.js';
import { Tree } from './tree.js';

const userOf = ({ uid }: SessionRow) =>
  uid === undefined ? styled('note', 'no user') : element('bdi', { title: uid }, uid);

const stateOf = ({ connected }: SessionRow) =>
  connected ? styled('tag good', 'connected') : styled('tag warn', 'waiting to resume');

function actionsFor(host: Host, { id, uid = id, address }: SessionRow): HTMLElement {
  const kick = () => {
    const reason = prompt(`Kick ${uid}? You may give a reason, which the client gets.`)?.trim();
    if (reason !== undefined)
      void host.report(host.ask('kick', 'POST', { session: id, reason }), `Kicked ${uid}`);
  };
  const question = `Block ${address}? This kicks everyone at that address. Thousands of phones may share one.`;
  const both = styled(
    'actions',
    button('Kick', kick),
    button('Block', () => confirm(question) && block(host, address), 'danger'),
  );
  // An element that looks the same is kept, and with it the old buttons.
  both.dataset.for = `${uid} ${address}`;
  return both;
}

/** The sessions that the endpoint `what` finds. */
export function sessionSearch(host: Host, what: string, query?: Record<string, string>): View {
  const table = new Table<SessionRow>(
    ({ id }) => id,
    [
      { title: 'User', cell: userOf },
      { title: 'Session', cell: ({ id }) => linkTo('Sessions', id) },
      { title: 'State', cell: stateOf },
      { title: 'Address', cell: ({ address }) => styled('name', address) },
      { title: 'Node', cell: ({ node }) => node },
      { title: 'Subscriptions', numeric: true, cell: ({ subscriptions }) => whole(subscriptions) },
      { title: 'Pending', numeric: true, cell: ({ pendingBytes }) => size(pendingBytes) },
      { title: '', cell: (row) => actionsFor(host, row) },
    ],
  );
  return searchView(host, { what, query, table, hint: 'Search by user, address or session id' });
}

export function sessionsView(host: Host): View {
  const list = sessionSearch(host, 'sessions');
  return { ...list, root: element('main', {}, panel('The sessions of all nodes', list.root)) };
}

function factsOf(session: SessionDetails): HTMLElement {
  const { address, node, pendingBytes, channels, rooms, queues } = session;
  const names = channels.rows.map((name) =>
    isWildcard(name) ? element('bdi', { className: 'name' }, name) : linkTo('Channels', name),
  );
  if (channels.total > names.length)
    names.push(styled('note', `and ${whole(channels.total - names.length)} more`));
  const facts: Record<string, (Node | string)[]> = {
    User: [userOf(session)],
    State: [stateOf(session)],
    Address: [styled('name', address)],
    Node: [node],
    Pending: [size(pendingBytes)],
    Channels: names,
    Rooms: rooms.map((id) => linkTo('Rooms', id)),
    'Waits for': queues.map((kind) => styled('name', kind)),
  };
  const lines = Object.entries(facts)
    .filter(([, values]) => values.length > 0)
    .flatMap(([title, values]) => [element('dt', {}, title), element('dd', {}, ...values)]);
  return element('dl', { className: 'facts' }, ...lines);
}

function dataNote({ rows, total }: SessionDetails['data']): string {
  if (total === 0) return 'The app has set no data on this session.';
  return rows.length < total
    ? `The data is too large to show whole: ${whole(rows.length)} of ${whole(total)} keys.`
    : '';
}

/** One session, with its data. */
export function sessionView(host: Host, id: string): View {
  const [actions, facts] = [element('div'), element('div')];
  const gone = element('p', { className: 'absent warn' });
  const note = element('p', { className: 'note' });
  const tree = new Tree();
  const heading = element('div', { className: 'controls' }, element('h3', {}, id), actions);
  return {
    root: element(
      'main',
      {},
      linkBack('Sessions'),
      panel('A session', heading, gone, facts),
      panel('Its data', note, tree.root),
    ),
    async refresh() {
      const query = new URLSearchParams({ id }).toString();
      const { session, ...absent } = await host.ask<FoundSession>(`session?${query}`);
      gone.textContent = session
        ? ''
        : absentNote(absent) || 'The session has ended, or no node holds it now.';
      actions.hidden = !session;
      if (!session) return;
      replaceIfChanged(actions, actionsFor(host, session));
      replaceIfChanged(facts, factsOf(session));
      note.textContent = dataNote(session.data);
      tree.show(Object.fromEntries(session.data.rows.map(([key, json]) => [key, JSON.parse(json)])));
    },
  };
}
