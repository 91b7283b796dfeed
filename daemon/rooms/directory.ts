import { limitError } from '../../protocol/errors.js';
import type { RoomInfo } from '../../protocol/rooms.js';
import type { Config } from '../config/config.js';
import { createCode } from './codes.js';

/** What a new room is made from. */
export interface Founding {
  readonly kind: string;
  readonly params: unknown;
  /** Equal params have equal digests. */
  readonly digest: string;
  readonly seats: number;
  readonly isPrivate: boolean;
  /** The owner who asked for it, or `undefined` if the app did. */
  readonly creator: string | undefined;
}

export type RoomListing = RoomInfo & { locked: boolean; private: boolean };

interface Entry extends Founding {
  readonly id: string;
  seats: number;
  locked: boolean;
  /** The owners who have a seat, or are about to get one. */
  readonly members: Set<string>;
}

const isOpen = ({ isPrivate, locked, members, seats }: Entry) =>
  !isPrivate && !locked && members.size < seats;

const listingOf = ({ id, params, members, seats, locked, isPrivate }: Entry): RoomListing => ({
  id,
  params,
  players: members.size,
  seats,
  locked,
  private: isPrivate,
});

/** Knows which rooms there are, which have space, and where each owner sits. A room itself decides who gets a seat. */
export class Directory {
  readonly #config: Config;
  readonly #onChange: (kind: string) => void;
  readonly #rooms = new Map<string, Entry>();
  /** By kind and digest, then by the number of members. So finding the fullest does not depend on the number of rooms. */
  readonly #open = new Map<string, Map<number, Set<Entry>>>();
  /** By kind and owner. */
  readonly #seated = new Map<string, string>();
  readonly #madeBy = new Map<string, number>();

  /** `onChange` runs when the list of a kind's open rooms may have changed. */
  constructor(config: Config, onChange: (kind: string) => void) {
    this.#config = config;
    this.#onChange = onChange;
  }

  /** Returns the new room's id, or throws the error of a limit. */
  add(founding: Founding): string {
    const { maxRooms, maxRoomsPerUser } = this.#config;
    const { creator } = founding;
    if (this.#rooms.size >= maxRooms)
      throw limitError('UNAVAILABLE', 'The daemon has too many rooms', 'maxRooms', maxRooms);
    if (creator !== undefined) {
      const made = this.#madeBy.get(creator) ?? 0;
      if (made >= maxRoomsPerUser)
        throw limitError('RATE_LIMITED', 'You have made too many rooms', 'maxRoomsPerUser', maxRoomsPerUser);
      this.#madeBy.set(creator, made + 1);
    }
    let id = createCode();
    while (this.#rooms.has(id)) id = createCode();
    const entry = { ...founding, id, locked: false, members: new Set<string>() };
    this.#rooms.set(id, entry);
    this.#index(entry);
    return id;
  }

  remove(id: string): void {
    const entry = this.#rooms.get(id);
    if (!entry) return;
    for (const owner of entry.members) this.release(id, owner);
    this.#unindex(entry);
    this.#rooms.delete(id);
    const made = entry.creator === undefined ? 0 : this.#madeBy.get(entry.creator)!;
    if (made > 1) this.#madeBy.set(entry.creator!, made - 1);
    else if (made === 1) this.#madeBy.delete(entry.creator!);
  }

  update(id: string, change: { seats?: number; locked?: boolean }): void {
    this.#change(id, (entry) => Object.assign(entry, change));
  }

  /** Returns the id of the fullest open room with these params, other than those in `tried`. */
  fullest(kind: string, digest: string, tried: ReadonlySet<string>): string | undefined {
    const byCount = this.#open.get(`${kind} ${digest}`) ?? new Map<number, Set<Entry>>();
    for (const count of [...byCount.keys()].sort((a, b) => b - a))
      for (const { id } of byCount.get(count)!) if (!tried.has(id)) return id;
    return undefined;
  }

  roomOf(kind: string, owner: string): string | undefined {
    return this.#seated.get(`${kind} ${owner}`);
  }

  /** Counts an owner as a member while `onJoin` runs, so that those who join at once spread over the right rooms. */
  reserve(id: string, owner: string): void {
    this.#change(id, ({ members }) => members.add(owner));
  }

  /** Records a seat that was given. Returns the other room of the kind in which the owner had one. */
  confirm(id: string, owner: string): string | undefined {
    const key = `${this.#rooms.get(id)!.kind} ${owner}`;
    const before = this.#seated.get(key);
    this.reserve(id, owner);
    this.#seated.set(key, id);
    return before === id ? undefined : before;
  }

  release(id: string, owner: string): void {
    this.#change(id, ({ members, kind }) => {
      members.delete(owner);
      if (this.roomOf(kind, owner) === id) this.#seated.delete(`${kind} ${owner}`);
    });
  }

  all(kind: string): RoomListing[] {
    return [...this.#rooms.values()].filter((entry) => entry.kind === kind).map(listingOf);
  }

  /** The open rooms, the fullest first. */
  open(kind: string, max: number): RoomInfo[] {
    return [...this.#rooms.values()]
      .filter((entry) => entry.kind === kind && isOpen(entry))
      .sort((a, b) => b.members.size - a.members.size)
      .slice(0, max)
      .map(({ id, params, members, seats }) => ({ id, params, players: members.size, seats }));
  }

  #change(id: string, change: (entry: Entry) => void): void {
    const entry = this.#rooms.get(id);
    if (!entry) return;
    this.#unindex(entry);
    change(entry);
    this.#index(entry);
  }

  #index(entry: Entry): void {
    if (!isOpen(entry)) return;
    const key = `${entry.kind} ${entry.digest}`;
    const byCount = this.#open.get(key) ?? new Map<number, Set<Entry>>();
    const { size } = entry.members;
    this.#open.set(key, byCount.set(size, (byCount.get(size) ?? new Set<Entry>()).add(entry)));
    this.#onChange(entry.kind);
  }

  #unindex(entry: Entry): void {
    if (!isOpen(entry)) return;
    const key = `${entry.kind} ${entry.digest}`;
    const byCount = this.#open.get(key)!;
    const alike = byCount.get(entry.members.size)!;
    alike.delete(entry);
    if (alike.size === 0) byCount.delete(entry.members.size);
    if (byCount.size === 0) this.#open.delete(key);
    this.#onChange(entry.kind);
  }
}
