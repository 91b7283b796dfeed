import type { RoomInfo } from '../../protocol/rooms.js';
import { readValue } from '../../protocol/values.js';
import type {
  Assignment,
  Founding,
  RoomClaim,
  RoomDirectory,
  RoomListing,
  RoomPlace,
  RoomWish,
  TakenRoom,
} from '../engine/room-directory.js';

const MAX_ENDING_CHARS = 16 * 2 ** 20;
/** Each ending counts as its text and this much more. */
const ENDING_OVERHEAD = 128;

interface Entry {
  readonly id: string;
  readonly founding: Founding;
  seats: number;
  locked: boolean;
  /** For each owner: whether that is a seat, or only a place that is kept. */
  readonly members: Map<string, boolean>;
}

const isOpen = ({ founding, locked, members, seats }: Entry) =>
  !founding.isPrivate && !locked && members.size < seats;
const groupOf = ({ kind, digest }: Founding) => `${kind} ${digest}`;
const here = (id: string | undefined) => (id === undefined ? undefined : { id, run: '' });

const infoOf = ({ id, founding, members, seats }: Entry): RoomInfo => ({
  id,
  params: readValue(founding.params),
  players: members.size,
  seats,
});

/** The rooms of a single daemon. */
export class MemoryDirectory implements RoomDirectory {
  readonly #rooms = new Map<string, Entry>();
  /** By kind and params, then by the number of members. So finding the fullest does not depend on the number of rooms. */
  readonly #open = new Map<string, Map<number, Set<Entry>>>();
  /** The room of each kind and owner. */
  readonly #seated = new Map<string, string>();
  readonly #madeBy = new Map<string, number>();
  readonly #endings = new Map<string, string>();
  #endingChars = 0;

  assign({ founding, owner, tried, id, maxRooms, maxRoomsPerUser }: RoomWish): Promise<Assignment> {
    let entry = tried && this.#fullest(founding, tried);
    if (!entry) {
      const made = this.#madeBy.get(founding.creator) ?? 0;
      if (made >= maxRoomsPerUser) return Promise.resolve({ refusal: 'maxRoomsPerUser' });
      if (this.#rooms.size >= maxRooms) return Promise.resolve({ refusal: 'maxRooms' });
      if (this.#rooms.has(id) || this.#endings.has(id)) return Promise.resolve({ refusal: 'idInUse' });
      if (founding.creator) this.#madeBy.set(founding.creator, made + 1);
      this.#rooms.set(
        id,
        (entry = { id, founding, seats: founding.seats, locked: false, members: new Map() }),
      );
      this.#index(entry);
    }
    if (owner !== undefined)
      this.#change(entry.id, ({ members }) => members.set(owner, members.get(owner) ?? false));
    return Promise.resolve({ id: entry.id, run: '', isNew: entry.id === id });
  }

  cancel(id: string, owner: string): Promise<void> {
    return Promise.resolve(this.#change(id, ({ members }) => members.get(owner) || members.delete(owner)));
  }

  locate(kind: string, id: string): Promise<RoomPlace | undefined> {
    return Promise.resolve(this.#rooms.get(id)?.founding.kind === kind ? here(id) : undefined);
  }

  roomOf(kind: string, owner: string): Promise<RoomPlace | undefined> {
    return Promise.resolve(here(this.#seated.get(`${kind} ${owner}`)));
  }

  all(kind: string): Promise<RoomListing[]> {
    const entries = [...this.#rooms.values()].filter(({ founding }) => founding.kind === kind);
    return Promise.resolve(
      entries.map((entry) => ({ ...infoOf(entry), locked: entry.locked, private: entry.founding.isPrivate })),
    );
  }

  open(kind: string, max: number): Promise<RoomInfo[]> {
    const groups = [...this.#open].flatMap(([group, byCount]) =>
      group.startsWith(`${kind} `) ? [...byCount] : [],
    );
    const rooms: RoomInfo[] = [];
    for (const [, alike] of groups.sort(([a], [b]) => b - a))
      for (const entry of alike) if (rooms.push(infoOf(entry)) === max) return Promise.resolve(rooms);
    return Promise.resolve(rooms);
  }

  endingOf(id: string): Promise<string | undefined> {
    return Promise.resolve(this.#endings.get(id));
  }

  take(id: string): Promise<TakenRoom | undefined> {
    const founding = this.#rooms.get(id)?.founding;
    return Promise.resolve(founding && { id, epoch: 1, founding, isNew: true });
  }

  confirm({ id }: RoomClaim, owner: string): Promise<RoomPlace | undefined> {
    let before: string | undefined;
    this.#change(id, ({ members, founding }) => {
      members.set(owner, true);
      before = this.#seated.get(`${founding.kind} ${owner}`);
      this.#seated.set(`${founding.kind} ${owner}`, id);
    });
    return Promise.resolve(before === id ? undefined : here(before));
  }

  release({ id }: RoomClaim, owner: string): Promise<void> {
    return Promise.resolve(this.#change(id, (entry) => this.#drop(entry, owner)));
  }

  update({ id }: RoomClaim, options: { seats: number; locked: boolean }): Promise<void> {
    return Promise.resolve(this.#change(id, (entry) => Object.assign(entry, options)));
  }

  remove({ id }: RoomClaim, ending: string): Promise<boolean> {
    this.#change(id, (entry) => {
      const { creator } = entry.founding;
      const made = this.#madeBy.get(creator) ?? 0;
      if (made > 1) this.#madeBy.set(creator, made - 1);
      else this.#madeBy.delete(creator);
      for (const owner of entry.members.keys()) this.#drop(entry, owner);
      entry.locked = true;
      this.#rooms.delete(id);
      this.#keepEnding(id, ending);
    });
    return Promise.resolve(true);
  }

  #fullest(founding: Founding, tried: readonly string[]): Entry | undefined {
    const byCount = this.#open.get(groupOf(founding)) ?? new Map<number, Set<Entry>>();
    for (const count of [...byCount.keys()].sort((a, b) => b - a))
      for (const entry of byCount.get(count)!) if (!tried.includes(entry.id)) return entry;
    return undefined;
  }

  #drop({ id, members, founding }: Entry, owner: string): void {
    const key = `${founding.kind} ${owner}`;
    members.delete(owner);
    if (this.#seated.get(key) === id) this.#seated.delete(key);
  }

  #keepEnding(id: string, ending: string): void {
    this.#endings.set(id, ending);
    this.#endingChars += ending.length + ENDING_OVERHEAD;
    if (this.#endingChars <= MAX_ENDING_CHARS) return;
    // A tenth is freed at once, since a Map is slow to find its first entry again and again.
    for (const [oldest, { length }] of this.#endings) {
      if (this.#endingChars <= MAX_ENDING_CHARS * 0.9) break;
      this.#endings.delete(oldest);
      this.#endingChars -= length + ENDING_OVERHEAD;
    }
  }

  #change(id: string, change: (entry: Entry) => unknown): void {
    const entry = this.#rooms.get(id);
    if (!entry) return;
    this.#unindex(entry);
    change(entry);
    this.#index(entry);
  }

  #index(entry: Entry): void {
    if (!isOpen(entry)) return;
    const group = groupOf(entry.founding);
    const byCount = this.#open.get(group) ?? new Map<number, Set<Entry>>();
    const { size } = entry.members;
    this.#open.set(group, byCount.set(size, (byCount.get(size) ?? new Set<Entry>()).add(entry)));
  }

  #unindex(entry: Entry): void {
    if (!isOpen(entry)) return;
    const group = groupOf(entry.founding);
    const byCount = this.#open.get(group)!;
    const alike = byCount.get(entry.members.size)!;
    alike.delete(entry);
    if (alike.size === 0) byCount.delete(entry.members.size);
    if (byCount.size === 0) this.#open.delete(group);
  }
}
