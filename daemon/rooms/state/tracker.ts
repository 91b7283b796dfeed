import { limitError } from '../../../protocol/errors.js';
import { END, PLAYERS_SECTION, STATE_SECTION } from '../../../protocol/state/layout.js';
import type { ByteString } from '../../encoding/frames.js';
import { StateError, under } from './faults.js';
import { valueAt } from './grid.js';
import { type Entry, RecordShadow } from './entries.js';
import type { StateShape } from './shape.js';
import { TrackedView } from './viewed-record.js';
import { type OwnPart, type Tracked, Viewer } from './viewer.js';
import { Overflow } from './writer.js';

export { StateError, type Viewer };

/** A patch can be larger than the state before it and the state after it. */
const PATCH_FACTOR = 4;
/** Near its limit, a state is measured each time that this share of the limit has been written. */
const MEASURE_SHARE = 1 / 16;

/** Finds the changes in one room's plain state, by comparing it with a copy of what clients have. */
export class StateTracker {
  readonly #shape: StateShape;
  readonly #maxBytes: number;
  readonly #tracked: Tracked;
  readonly #players: RecordShadow;
  #state: unknown;
  #hadOffline = false;
  /** The state cannot pass its limit before this many more bytes of changes. */
  #headroom = 0;
  #whole: ByteString | undefined;

  constructor(shape: StateShape, maxBytes: number) {
    const { out, players, views } = shape.encoders;
    const playersView = shape.playersView && new TrackedView(players, shape.playersView.near, out);
    this.#shape = shape;
    this.#maxBytes = maxBytes;
    this.#players = playersView?.shadow ?? new RecordShadow();
    this.#tracked = {
      shape,
      updates: 0,
      patch: '',
      players: {},
      playersView,
      views: shape.views.map(({ near }, index) => new TrackedView(views[index]!, near, out)),
      ownParts: new Map(),
      whole: () => this.#sharedWhole(),
    };
  }

  /** Finds what changed since the last update. Throws a StateError, or `TOO_LARGE`. After that, drop the tracker. */
  update(state: object, players: Record<string, object>, offline: ReadonlySet<string>): void {
    const tracked = this.#tracked;
    const { out } = this.#shape.encoders;
    try {
      out.begin(this.#maxBytes * PATCH_FACTOR);
      let written = this.#updateState(state);
      written += this.#updatePlayers(players, offline);
      tracked.patch = out.take();
      tracked.players = players;
      tracked.updates++;
      if (tracked.patch !== '') this.#whole = undefined;
      this.#headroom -= written + tracked.patch.length;
      if (this.#headroom < 0 || tracked.updates === 1) this.#measure();
    } catch (error) {
      if (!(error instanceof Overflow)) throw error;
      throw limitError('TOO_LARGE', "The room's state is too large", 'maxRoomBytes', this.#maxBytes);
    }
  }

  /** The start of every seat's patch for the last update. */
  get sharedPatch(): ByteString {
    return this.#tracked.patch;
  }

  /** `keysFor` gives the keys of a view that names them. A seat always sees its own player. */
  viewer(seatId: string, keysFor: (path: string) => Iterable<string>): Viewer {
    return new Viewer(this.#tracked, seatId, keysFor);
  }

  /** Writes the shared section. Returns the number of bytes that went elsewhere. */
  #updateState(state: object): number {
    const { out, state: codec } = this.#shape.encoders;
    const { views, updates } = this.#tracked;
    let written = 0;
    let path = 'state';
    try {
      if (updates === 0) this.#state = codec.make(state, 0);
      else {
        out.byte(STATE_SECTION);
        this.#state = codec.diff(state, this.#state, 0);
        if (out.at === 1) out.at = 0;
      }
      for (let index = 0; index < views.length; index++) {
        const view = this.#shape.views[index]!;
        path = `state.${view.path}`;
        written += views[index]!.update(valueAt(state, view.steps), view.steps.length);
      }
      return written;
    } catch (error) {
      throw under(error, path);
    }
  }

  /** Writes the shared section. Returns the number of bytes that went elsewhere. */
  #updatePlayers(players: Record<string, object>, offline: ReadonlySet<string>): number {
    const { out, players: codec, own } = this.#shape.encoders;
    const view = this.#tracked.playersView;
    try {
      const start = out.at;
      out.byte(PLAYERS_SECTION);
      let written = 0;
      if (view) written = view.update(players, 0);
      else codec.scan(players, this.#players, 0, undefined);
      if (offline.size > 0 || this.#hadOffline) this.#updateOnline(offline);
      if (out.at === start + 1) out.at = start;
      else out.byte(END);
      return own ? written + this.#updateOwnParts(players) : written;
    } catch (error) {
      throw under(error, 'players');
    }
  }

  #updateOnline(offline: ReadonlySet<string>): void {
    const view = this.#tracked.playersView;
    this.#hadOffline = offline.size > 0;
    for (const entry of this.#players.entries) {
      if (entry.isOnline !== offline.has(entry.key)) continue;
      entry.isOnline = !entry.isOnline;
      if (view) view.flipped(entry);
      else this.#shape.encoders.players.writeFlip(entry.slot);
    }
  }

  #updateOwnParts(players: Record<string, object>): number {
    const { ownParts } = this.#tracked;
    const { entries, byKey } = this.#players;
    let written = 0;
    for (const entry of entries) {
      try {
        written += this.#ownPartOf(entry, players[entry.key]).change.length;
      } catch (error) {
        throw under(error, entry.key);
      }
    }
    if (ownParts.size > entries.length)
      for (const key of ownParts.keys()) if (!byKey.has(key)) ownParts.delete(key);
    return written;
  }

  #ownPartOf({ key }: Entry, player: unknown): OwnPart {
    const { out, own } = this.#shape.encoders;
    const start = out.at;
    let part = this.#tracked.ownParts.get(key);
    if (part) {
      part.shadow = own!.diff(player, part.shadow, 1);
      part.isNew = false;
    } else {
      this.#tracked.ownParts.set(key, (part = { shadow: own!.make(player, 1), isNew: true, change: '' }));
      own!.write(part.shadow);
    }
    part.change = out.take(start);
    return part;
  }

  #writeShared(): void {
    const { state, players } = this.#shape.encoders;
    state.write(this.#state);
    if (!this.#tracked.playersView) players.write(this.#players);
  }

  #sharedWhole(): ByteString {
    const { out } = this.#shape.encoders;
    if (this.#whole !== undefined) return this.#whole;
    out.begin(Infinity);
    this.#writeShared();
    return (this.#whole = out.take());
  }

  /** Counts the bytes of all that any client may see. */
  #measure(): void {
    const { out, players, views, own } = this.#shape.encoders;
    const tracked = this.#tracked;
    out.begin(this.#maxBytes * PATCH_FACTOR);
    this.#writeShared();
    if (tracked.playersView) players.write(this.#players);
    tracked.views.forEach((view, index) => views[index]!.write(view.shadow));
    for (const { shadow } of tracked.ownParts.values()) own!.write(shadow);
    if (out.at > this.#maxBytes) throw new Overflow();
    this.#headroom = Math.max(this.#maxBytes - out.at, this.#maxBytes * MEASURE_SHARE);
  }
}
