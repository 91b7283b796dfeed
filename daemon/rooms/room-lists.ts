import { ROOM_LISTING, type RoomInfo } from '../../protocol/rooms.js';
import { writeValue } from '../../protocol/values.js';
import { SetMap } from '../base/set-map.js';
import { Push } from '../encoding/push.js';
import type { ClientSession } from '../session/client-session.js';

const MAX_LISTED = 100;
/** Changes that come within this time reach a watcher as one list. */
const QUIET_MS = 200;

/** The lists of open rooms that clients read and watch. */
export class RoomLists {
  readonly #read: (kind: string, max: number) => RoomInfo[];
  readonly #watchers = new SetMap<string, ClientSession>();
  readonly #watched = new SetMap<ClientSession, string>();
  /** The present list of each kind, as long as nothing has changed. */
  readonly #known = new Map<string, RoomInfo[]>();
  readonly #pending = new Set<string>();

  constructor(read: (kind: string, max: number) => RoomInfo[]) {
    this.#read = read;
  }

  list(kind: string): RoomInfo[] {
    if (!this.#known.has(kind)) this.#known.set(kind, this.#read(kind, MAX_LISTED));
    return this.#known.get(kind)!;
  }

  watch(session: ClientSession, kind: string, on: boolean): void {
    this.#watchers[on ? 'add' : 'delete'](kind, session);
    this.#watched[on ? 'add' : 'delete'](session, kind);
  }

  forget(session: ClientSession): void {
    for (const kind of [...this.#watched.get(session)]) this.watch(session, kind, false);
  }

  onChange(kind: string): void {
    this.#known.delete(kind);
    const [watcher] = this.#watchers.get(kind);
    if (!watcher || this.#pending.has(kind)) return;
    this.#pending.add(kind);
    setTimeout(() => this.#send(kind), QUIET_MS).unref();
  }

  #send(kind: string): void {
    this.#pending.delete(kind);
    const push = new Push(ROOM_LISTING, writeValue({ kind, rooms: this.list(kind) })!);
    // A watcher who is away or slow needs only the newest list.
    push.shedding = { channel: ROOM_LISTING, key: `${ROOM_LISTING} ${kind}` };
    for (const session of this.#watchers.get(kind)) session.deliver(push);
  }
}
