import { ROOM_LISTING, type RoomInfo } from '../../protocol/rooms.js';
import { writeValue } from '../../protocol/values.js';
import { Push } from '../encoding/push.js';
import type { RoomDirectory } from '../engine/room-directory.js';
import type { ClientSession } from '../session/client-session.js';

const MAX_LISTED = 100;

interface Watch {
  /** Each watcher, with the list that it has. */
  readonly sessions: Map<ClientSession, string>;
  isReading: boolean;
}

/** The lists of open rooms that clients read and watch. A node reads a watched list a few times a second, for all watchers. */
export class RoomLists {
  readonly #directory: RoomDirectory;
  readonly #watches = new Map<string, Watch>();

  constructor(directory: RoomDirectory) {
    this.#directory = directory;
  }

  list(kind: string): Promise<RoomInfo[]> {
    return this.#directory.open(kind, MAX_LISTED);
  }

  /** `known` is the list that the client has, if any. */
  watch(session: ClientSession, kind: string, known?: RoomInfo[]): void {
    const watch = this.#watches.get(kind) ?? { sessions: new Map<ClientSession, string>(), isReading: false };
    watch.sessions.set(session, known ? jsonOf(kind, known) : '');
    this.#watches.set(kind, watch);
  }

  unwatch(session: ClientSession, kind: string): void {
    const sessions = this.#watches.get(kind)?.sessions;
    if (sessions?.delete(session) && sessions.size === 0) this.#watches.delete(kind);
  }

  /** Runs on each tick of the daemon's clock. */
  checkPulse(): void {
    for (const [kind, watch] of this.#watches) {
      if (watch.isReading) continue;
      watch.isReading = true;
      void this.list(kind)
        .then(
          (rooms) => this.#send(kind, watch, jsonOf(kind, rooms)),
          () => undefined,
        )
        .finally(() => (watch.isReading = false));
    }
  }

  #send(kind: string, { sessions }: Watch, json: string): void {
    const push = new Push(ROOM_LISTING, json);
    // A watcher who is away or slow needs only the newest list.
    push.shedding = { channel: ROOM_LISTING, key: `${ROOM_LISTING} ${kind}` };
    // Most watchers share one string, which is then compared once.
    let [compared, differs] = [json, false];
    for (const [session, known] of sessions) {
      if (known !== compared) [compared, differs] = [known, known !== json];
      if (!differs) continue;
      sessions.set(session, json);
      session.deliver(push);
    }
  }
}

const jsonOf = (kind: string, rooms: RoomInfo[]) => writeValue({ kind, rooms })!;
