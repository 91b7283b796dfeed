import type { FoundRoom } from '../../runtime/inspector.js';
import type { RoomRow } from '../../runtime/room-listings.js';
import { button, element, panel, styled } from './dom.js';
import { absentNote, whole } from './format.js';
import type { Host, View } from './host.js';
import { searchView } from './lists.js';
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
class RoomView implements View {
  readonly root: HTMLElement;
  readonly #host: Host;
  readonly #id: string;
  readonly #about = element('p');
  readonly #tree = new Tree();
  readonly #pause = button('Pause', () => {
    this.#isPaused = !this.#isPaused;
    this.#pause.textContent = this.#isPaused ? 'Go on' : 'Pause';
  });
  #isPaused = false;

  constructor(host: Host, id: string, goBack: () => void) {
    this.#host = host;
    this.#id = id;
    const controls = element('div', { className: 'controls' }, button('All rooms', goBack), this.#pause);
    this.root = element('main', {}, panel(`The room ${id}`, controls, this.#about, this.#tree.root));
  }

  async refresh(): Promise<void> {
    if (this.#isPaused) return;
    const { room, ...absent } = await this.#host.ask<FoundRoom>(`room?id=${encodeURIComponent(this.#id)}`);
    if (this.#isPaused) return;
    if (!room) {
      const why = absent.silent.length > 0 ? absentNote(absent) : 'The room has ended.';
      return this.#about.replaceChildren(styled('warn', `${why} This is the last state that was seen.`));
    }
    const summary = `${room.kind} on ${room.node}, ${seatsOf(room)} seats, tick ${whole(room.tick)} `;
    this.#about.replaceChildren(summary, tagsOf(room));
    this.#tree.show(JSON.parse(room.json) as object);
  }
}

/** The list of rooms, or the one room that the operator has opened. */
export function roomsView(host: Host): View {
  const table = new Table<RoomRow>(
    ({ node, id }) => `${node} ${id}`,
    [
      {
        title: 'Room',
        cell: ({ id }) => button(id, () => show(new RoomView(host, id, () => show(list))), 'name'),
      },
      { title: 'Kind', cell: ({ kind }) => kind },
      { title: 'Seats', numeric: true, cell: seatsOf },
      { title: 'State', cell: tagsOf },
      { title: 'Params', cell: ({ params }) => element('bdi', { className: 'name', title: params }, params) },
      { title: 'Node', cell: ({ node }) => node },
      { title: 'Tick', numeric: true, cell: ({ tick }) => whole(tick) },
    ],
  );
  const list = searchView(host, 'rooms', 'A code, a kind or a user', table);
  const root = element('div', {}, list.root);
  let shown = list;

  function show(view: View): void {
    shown = view;
    root.replaceChildren(view.root);
    // The next poll reports a failure.
    Promise.resolve(view.refresh()).catch(() => undefined);
  }

  return { root, refresh: () => shown.refresh() };
}
