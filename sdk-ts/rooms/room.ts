import { getOwn, isObject } from '../../protocol/json.js';
import { type RoomEnding, roomRoute } from '../../protocol/rooms.js';
import { quote } from '../../protocol/text.js';
import type { Listener } from '../listeners.js';
import type { CallOptions } from '../options.js';
import { CALL_OPTIONS, type Slips } from '../slips.js';
import type { Arguments, OutputOf } from '../typing.js';
import type { Restoration } from './call-log.js';
import { Smoother } from './smoother.js';
import type { Stay } from './stay.js';
import type { Stays } from './stays.js';
import type { EntryOf, Members, RecordEntry, RecordPath, RoomKind } from './typing.js';

type Methods<App, Kind> = Members<EntryOf<App, Kind>, 'method'>;
type Pushes<App, Kind> = Members<EntryOf<App, Kind>, 'push'>;

/** Finds the record at a path. A key may have dots of its own. */
function recordAt(holder: unknown, path: string): Record<string, unknown> | undefined {
  if (typeof holder !== 'object' || !holder) return undefined;
  const fields = holder as Record<string, unknown>;
  const found = getOwn(fields, path);
  if (isObject(found)) return found;
  for (let dot = path.indexOf('.'); dot >= 0; dot = path.indexOf('.', dot + 1)) {
    const inner = recordAt(getOwn(fields, path.slice(0, dot)), path.slice(dot + 1));
    if (inner) return inner;
  }
  return undefined;
}

interface RoomEvents {
  ended: RoomEnding;
  restored: Restoration;
}

const EVENTS = ['ended', 'restored'];

/**
 * A seat in a room, with a live copy of the room's state. `join` makes it.
 *
 * @example
 * const room: Room<typeof app, 'arena'> = await client.rooms('arena').join({ mode: 'duel' });
 * room.onChange(() => draw(room.state, room.players));
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- It keeps the constructor out of the public types.
export interface Room<App = unknown, Kind extends RoomKind<App> = RoomKind<App>> extends RoomObject<
  App,
  Kind
> {}

export class RoomObject<App, Kind extends RoomKind<App>> {
  /** The room's code. A person can read it out, and a friend can give it to `joinById`. */
  readonly id: string;
  /** The key of this player in `players`. */
  readonly seatId: string;
  /** The parameters that the room was made with. */
  readonly params: EntryOf<App, Kind>['params'];
  /** The room's state. It changes in place, and its objects keep their identity. Do not change it yourself. */
  readonly state: EntryOf<App, Kind>['state'];
  /** The players, by seat id. They change in place, as `state` does. */
  readonly players: Record<string, EntryOf<App, Kind>['player']>;
  readonly #stay: Stay;
  readonly #stays: Stays;
  readonly #slips: Slips;

  constructor(stay: Stay, stays: Stays, slips: Slips) {
    this.id = stay.seating!.id;
    this.seatId = stay.seating!.seatId;
    this.params = stay.seating!.params;
    this.state = stay.replica.state;
    this.players = stay.replica.players;
    this.#stay = stay;
    this.#stays = stays;
    this.#slips = slips;
  }

  /** This client's own player, with the fields that only its owner sees. */
  get me(): EntryOf<App, Kind>['me'] {
    return this.#stay.me;
  }

  /** The number of the tick that the state is from. */
  get tick(): number {
    return this.#stay.tick;
  }

  /** The number of the latest input that a tick has used, or 0. `input` returns these numbers. */
  get inputSeen(): number {
    return this.#stay.inputSeen;
  }

  /** Why the player is no longer in the room. It is `undefined` until then. */
  get ended(): RoomEnding | undefined {
    return this.#stay.ending;
  }

  /** Whether a seat's player is connected. The seat of a player who has dropped is kept for a while. */
  online(seatId: string): boolean {
    return this.#stay.replica.online(seatId);
  }

  /**
   * Sets this player's controls, and returns the input's number. You may call it in each frame: only the newest input
   * is sent. An input that cannot be sent now is dropped.
   *
   * @example
   * room.input({ dx: 1, dy: 0 });
   */
  input(input: EntryOf<App, Kind>['input']): number {
    const { inputs, isSeated, kind } = this.#stay;
    inputs.count++;
    if (inputs.interval === undefined) this.#slips.warn(`The room ${quote(kind)} takes no input`);
    else if (isSeated) inputs.set(input);
    return inputs.count;
  }

  /**
   * Calls a method of the room, and resolves to its result. By then, the state has the changes that the method made.
   *
   * @example
   * await room.call('play', { card: 7 });
   */
  call<Name extends keyof Methods<App, Kind> & string>(
    name: Name,
    ...[params, options = {}]: Arguments<Methods<App, Kind>[Name], CallOptions>
  ): Promise<OutputOf<Methods<App, Kind>[Name]>> {
    const stay = this.#stay;
    this.#slips.checkOptions(options, CALL_OPTIONS, 'call()');
    if (stay.ending) return Promise.reject(stay.endedError());
    const { timeout, signal } = options;
    const gate = this.#stays.gateOf(stay, name, params);
    return this.#stays.host.request(roomRoute(stay.kind, name), params, { timeout, signal }, gate) as never;
  }

  /**
   * Returns the state and the players as they were a moment ago, between two ticks, so that motion looks smooth.
   * Only fields of the type `number` differ from the live state. Call it in each frame.
   *
   * @example
   * for (const player of Object.values(room.smoothed().players)) drawAt(player.x, player.y);
   */
  smoothed(): Pick<this, 'state' | 'players' | 'me'> {
    return (this.#stay.smoother ??= new Smoother(this.#stay)).read() as never;
  }

  /**
   * Calls `listener` after the state, a player or `inputSeen` has changed. Returns a function that removes the listener.
   *
   * @example
   * const stop = room.onChange(() => showScore(room.me.score));
   */
  onChange(listener: () => unknown): () => void {
    return this.#stay.listeners.addOwn('change', listener);
  }

  /**
   * Calls `listener` for each entry of a record: at once for those that are there, and later for each new one.
   * `path` is `players`, or a path into the state with dots. Returns a function that removes the listener.
   *
   * @example
   * room.onAdd('pickups', (pickup, key) => sprites.set(key, makeSprite(pickup)));
   */
  onAdd<Path extends RecordPath<EntryOf<App, Kind>>>(
    path: Path,
    listener: (entry: RecordEntry<EntryOf<App, Kind>, Path>, key: string) => unknown,
  ): () => void {
    const remove = this.#onEntry('add:', path, listener);
    const record = recordAt({ players: this.players }, path) ?? recordAt(this.state, path) ?? {};
    for (const key of Object.keys(record)) this.#stay.listeners.run(path, listener, [record[key], key]);
    return remove;
  }

  /**
   * Calls `listener` for each entry that leaves a record, or this player's view of it. Returns a function that removes
   * the listener.
   *
   * @example
   * room.onRemove('pickups', (pickup, key) => sprites.delete(key));
   */
  onRemove<Path extends RecordPath<EntryOf<App, Kind>>>(
    path: Path,
    listener: (entry: RecordEntry<EntryOf<App, Kind>, Path>, key: string) => unknown,
  ): () => void {
    return this.#onEntry('remove:', path, listener);
  }

  /**
   * Calls `listener` for each push of this name in the room. Returns a function that removes the listener.
   *
   * @example
   * room.onPush('goal', ({ scorer }) => cheer(scorer));
   */
  onPush<Name extends (keyof Pushes<App, Kind> & string) | (string & {})>(
    name: Name,
    listener: (
      data: Name extends keyof Pushes<App, Kind> ? OutputOf<Pushes<App, Kind>[Name]> : unknown,
    ) => unknown,
  ): () => void {
    return this.#stay.listeners.addOwn(`push:${name}`, listener);
  }

  /**
   * Calls `listener` for an event.
   *
   * - `ended`: the player is no longer in the room. If that has happened already, the listener runs in a moment.
   * - `restored`: the room's node was lost, and the room has gone back to a checkpoint.
   *
   * @example
   * room.on('ended', ({ reason, result }) => showLobby(reason, result));
   */
  on<Name extends keyof RoomEvents>(event: Name, listener: (info: RoomEvents[Name]) => unknown): this {
    return this.#listen(event, listener, event === 'ended');
  }

  /** Calls `listener` the next time that an event happens, and then removes it. */
  once<Name extends keyof RoomEvents>(event: Name, listener: (info: RoomEvents[Name]) => unknown): this {
    return this.#listen(event, listener, true);
  }

  /** Removes a listener that `on` or `once` added. */
  off<Name extends keyof RoomEvents>(event: Name, listener: (info: RoomEvents[Name]) => unknown): this {
    this.#slips.checkEvent(event, EVENTS);
    this.#stay.listeners.remove(event, listener);
    return this;
  }

  /**
   * Gives up the seat. The room ends at once for this client, with the reason `LEFT`. The promise never rejects, and
   * does not wait while the client is offline. The daemon is then told later.
   *
   * @example
   * await room.leave();
   */
  leave(): Promise<void> {
    return this.#stays.leave(this.#stay);
  }

  #listen(event: string, listener: Listener, once: boolean): this {
    const stay = this.#stay;
    this.#slips.checkEvent(event, EVENTS);
    stay.listeners.add(event, listener, once);
    if (stay.hasToldEnding) void Promise.resolve().then(() => stay.listeners.emit('ended', stay.ending));
    return this;
  }

  #onEntry(prefix: string, path: string, listener: Listener): () => void {
    const stay = this.#stay;
    const { version } = stay;
    if (!stay.replica.mayHaveRecord(String(path)))
      this.#slips.warn(
        `The room ${quote(stay.kind)} has no record at ${quote(String(path))}; for other values, use onChange`,
      );
    // A listener that another one adds has seen the present state, so it skips the rest of that package's events.
    return stay.listeners.addOwn(prefix + path, listener, () => stay.version !== version);
  }
}
