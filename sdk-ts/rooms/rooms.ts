import type { RpcError } from '../../protocol/errors.js';
import { ROOM_LIST, type RoomInfo } from '../../protocol/rooms.js';
import type { CallOptions } from '../options.js';
import { CALL_OPTIONS, type Slips } from '../slips.js';
import { inPlainWords } from './host.js';
import { type Wish, join } from './joins.js';
import { type Room, RoomObject } from './room.js';
import type { Stays } from './stays.js';
import type { EntryOf, JoinArguments, RoomKind } from './typing.js';
import type { JoinOptions } from './waits.js';

const JOIN_OPTIONS = { ...CALL_OPTIONS, party: 'any', onQueue: 'any' } as const;

type Params<App, Kind> = EntryOf<App, Kind>['params'];

/**
 * The rooms of one kind. `client.rooms(kind)` gives it. A player has one seat in them, so a join to another room leaves
 * the first one.
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- It keeps the constructor out of the public types.
export interface Rooms<App = unknown, Kind extends RoomKind<App> = RoomKind<App>> extends RoomsObject<
  App,
  Kind
> {}

export class RoomsObject<App, Kind extends RoomKind<App>> {
  readonly #kind: string;
  readonly #stays: Stays;
  readonly #slips: Slips;

  constructor(kind: string, stays: Stays, slips: Slips) {
    this.#kind = kind;
    this.#stays = stays;
    this.#slips = slips;
  }

  /**
   * Takes a seat: the one that this player has already, or one in the fullest open room with these parameters, or one
   * in a new room. With the option `match`, a new player waits in a queue. It resolves with the whole state in place.
   *
   * @example
   * const room = await client.rooms('arena').join({ mode: 'duel' });
   */
  join(...[params, options]: JoinArguments<Params<App, Kind>, JoinOptions>): Promise<Room<App, Kind>> {
    return this.#join({ how: 'join', params, party: options?.party }, options, 'join()') as never;
  }

  /**
   * Makes a private room, and takes a seat in it. Others can come in only by its code.
   *
   * @example
   * const room = await client.rooms('arena').create({ mode: 'duel' });
   * showCode(room.id);
   */
  create(...[params, options]: JoinArguments<Params<App, Kind>, CallOptions>): Promise<Room<App, Kind>> {
    return this.#join({ how: 'create', params }, options, 'create()') as never;
  }

  /**
   * Takes a seat in the room with this code.
   *
   * @example
   * const room = await client.rooms('arena').joinById(codeField.value);
   */
  joinById(id: string, options?: CallOptions): Promise<Room<App, Kind>> {
    return this.#join({ how: 'id', id }, options, 'joinById()') as never;
  }

  /**
   * Takes the seat that this user has already, as after a reload of the page. It resolves to `undefined` if there is none.
   *
   * @example
   * const room = (await client.rooms('arena').rejoin()) ?? (await showLobby());
   */
  rejoin(options?: CallOptions): Promise<Room<App, Kind> | undefined> {
    return this.#join({ how: 'rejoin' }, options, 'rejoin()');
  }

  /**
   * Resolves to the open rooms. The kind must have the option `listed`.
   *
   * @example
   * for (const { id, players, seats } of await client.rooms('arena').list()) addRow(id, players, seats);
   */
  list(options: CallOptions = {}): Promise<RoomInfo<Params<App, Kind>>[]> {
    this.#slips.checkOptions(options, CALL_OPTIONS, 'list()');
    return this.#stays.host.request(ROOM_LIST, { kind: this.#kind }, options).then(
      (reply) => (reply as { rooms: RoomInfo[] }).rooms,
      (error: RpcError) => Promise.reject(inPlainWords(error)),
    );
  }

  /**
   * Calls `listener` with the open rooms, and again each time that they change. A refusal goes to the client's `error`
   * event. Returns a function that removes the listener.
   *
   * @example
   * const stop = client.rooms('arena').watch((rooms) => showLobby(rooms));
   */
  watch(listener: (rooms: RoomInfo<Params<App, Kind>>[]) => unknown): () => void {
    return this.#stays.listings.watch(this.#kind, listener);
  }

  async #join(wish: Omit<Wish, 'kind'>, options: JoinOptions | undefined, where: string) {
    this.#slips.checkOptions(options, wish.how === 'join' ? JOIN_OPTIONS : CALL_OPTIONS, where);
    const stay = await join(this.#stays, { ...wish, kind: this.#kind }, options ?? {});
    return stay && ((stay.room ??= new RoomObject(stay, this.#stays, this.#slips)) as Room<App, Kind>);
  }
}
