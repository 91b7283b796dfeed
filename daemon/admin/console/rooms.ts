import type { FoundRoom } from '../../runtime/inspector.js';
import type { QueueSizes, RoomRow } from '../../runtime/room-listings.js';
import { button, element, panel, styled } from './dom.js';
import { absentNote, whole } from './format.js';
import type { Host, View } from './host.js';
import { linkBack, linkTo } from './links.js';
import { searchView } from './search.js';
import { Table } from './table.js';
import { Tree } from './tree.js';

const seatsOf = ({ players, seats }: RoomRow) => `${whole(players)} of ${whole(seats)}`;

const tagsOf = (room: RoomRow) =>
  element(
    'span',
    {},
    room.offline > 0 && styled('tag warn', `${whole(room.offline)} offline`),
    room.private ? styled('tag', 'private') : !room.locked && styled('tag good', 'public'),
    room.locked && styled('tag', 'locked'),
  );

/** One room, with all of its state. */
export class RoomView implements View {
  readonly root: HTMLElement;
  readonly #host: Host;
  readonly #id: string;
  readonly #about = element('p');
  readonly #tree = new Tree();
  readonly #pause = button('Freeze this view', () => {
    this.#isPaused = !this.#isPaused;
    this.#pause.textContent = this.#isPaused ? 'Show live' : 'Freeze this view';
  });
  #isPaused = false;

  constructor(host: Host, id: string) {
    this.#host = host;
    this.#id = id;
    const controls = element('div', { className: 'controls' }, element('h3', {}, id), this.#pause);
    this.root = element(
      'main',
      {},
      linkBack('Rooms'),
      panel('A room', controls, this.#about, this.#tree.root),
    );
  }

  async refresh(): Promise<void> {
    if (this.#isPaused) return;
    const { room, ...absent } = await this.#host.ask<FoundRoom>(`room?id=${encodeURIComponent(this.#id)}`);
    if (this.#isPaused) return;
    if (!room) {
      const why =
        absent.silent.length > 0 ? absentNote(absent) : 'The room has ended, or no node runs it now.';
      const shown = this.#tree.root.hasChildNodes() ? ' This is the last state that was seen.' : '';
      return this.#about.replaceChildren(styled('warn', why + shown));
    }
    const summary = `${room.kind} on ${room.node}, ${seatsOf(room)} seats, tick ${whole(room.tick)} `;
    this.#about.replaceChildren(summary, tagsOf(room));
    this.#tree.show(JSON.parse(room.json) as object);
  }
}

export function roomsView(host: Host): View {
  const table = new Table<RoomRow>(
    ({ node, id }) => `${node} ${id}`,
    [
      { title: 'Room', cell: ({ id }) => linkTo('Rooms', id) },
      { title: 'Kind', cell: ({ kind }) => kind },
      { title: 'Seats', numeric: true, cell: seatsOf },
      { title: 'State', cell: tagsOf },
      { title: 'Params', cell: ({ params }) => element('bdi', { className: 'name', title: params }, params) },
      { title: 'Node', cell: ({ node }) => node },
      { title: 'Tick', numeric: true, cell: ({ tick }) => whole(tick) },
    ],
  );
  const list = searchView(host, { what: 'rooms', hint: 'Search by code, kind or user', table });
  const sizes = element('p', { className: 'legend queues' });
  const queues = panel('Players who wait for a match', sizes);
  queues.hidden = true;
  return {
    root: element('main', {}, queues, panel('The rooms of all nodes', list.root)),
    async refresh() {
      const [kinds] = await Promise.all([host.ask<QueueSizes>('queues'), list.refresh()]);
      queues.hidden = kinds.length === 0;
      sizes.replaceChildren(
        ...kinds.map(([kind, queued]) => styled('', element('b', {}, whole(queued)), kind)),
      );
    },
  };
}
