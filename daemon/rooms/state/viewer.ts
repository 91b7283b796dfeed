import { END, FIRST_VIEW_SECTION, OWN_SECTION, PLAYERS_SECTION } from '../../../protocol/state/layout.js';
import type { ByteString } from '../../encoding/frames.js';
import type { StateShape } from './shape.js';
import { PLAYERS } from './view-rules.js';
import { Sight, type TrackedView, type Wanted } from './viewed-record.js';

/** The fields of a player of which its owner sees more than the others. */
export interface OwnPart {
  shadow: unknown;
  /** Whether the player came in the last update. Then `change` is the whole value. */
  isNew: boolean;
  change: ByteString;
}

/** What a tracker has found in its last update. */
export interface Tracked {
  readonly shape: StateShape;
  updates: number;
  /** The part of a patch that all clients get. */
  patch: ByteString;
  /** The part of a whole state that all clients get. */
  whole(): ByteString;
  players: object;
  readonly playersView: TrackedView | undefined;
  readonly views: readonly TrackedView[];
  readonly ownParts: Map<string, OwnPart>;
}

const OWN_CHANGE = String.fromCharCode(OWN_SECTION, 0);
const OWN_WHOLE = String.fromCharCode(OWN_SECTION, 1);

interface Window {
  readonly section: number;
  readonly view: TrackedView;
  readonly keysFor: () => Iterable<string>;
  sight: Sight;
}

/** Makes the bytes for one seat. The tracker keeps no reference to it, so it needs no closing. */
export class Viewer {
  readonly #tracked: Tracked;
  readonly #seatId: string;
  readonly #players: Window | undefined;
  readonly #windows: Window[];
  /** The number of the update whose state the client has. */
  #has = -1;

  constructor(tracked: Tracked, seatId: string, keysFor: (path: string) => Iterable<string>) {
    const windowOn = (view: TrackedView, section: number, path: string): Window => ({
      section,
      view,
      keysFor: () => keysFor(path),
      sight: new Sight(),
    });
    this.#tracked = tracked;
    this.#seatId = seatId;
    this.#players = tracked.playersView && windowOn(tracked.playersView, PLAYERS_SECTION, PLAYERS);
    this.#windows = tracked.views.map((view, index) =>
      windowOn(view, FIRST_VIEW_SECTION + index, tracked.shape.views[index]!.path),
    );
  }

  /** The state as of the last update. Patches go on from there. */
  whole(): ByteString {
    const tracked = this.#tracked;
    const { out, own } = tracked.shape.encoders;
    if (tracked.updates === 0) throw new Error('A tracker has no state before its first update');
    this.#has = -1;
    out.begin(Infinity);
    out.text(this.#seatId);
    let bytes = out.take() + tracked.whole();
    if (this.#players) bytes += this.#wholeView(this.#players);
    if (own) {
      const part = tracked.ownParts.get(this.#seatId);
      out.begin(Infinity);
      out.byte(part ? 1 : 0);
      if (part) own.write(part.shadow);
      bytes += out.take();
    }
    for (const window of this.#windows) bytes += this.#wholeView(window);
    this.#has = tracked.updates;
    return bytes;
  }

  /** What the last update changed for this seat. It is empty if there is nothing, or if the seat has it already. */
  patch(): ByteString {
    const tracked = this.#tracked;
    if (this.#has === tracked.updates) return '';
    if (this.#has !== tracked.updates - 1)
      throw new Error('A viewer that has missed a patch needs a whole state');
    // If a view of the game throws, a part of this patch is lost.
    this.#has = -1;
    let bytes = tracked.patch;
    if (this.#players) bytes += this.#patchView(this.#players);
    const part = tracked.ownParts.size > 0 ? tracked.ownParts.get(this.#seatId) : undefined;
    if (part && part.change !== '') bytes += (part.isNew ? OWN_WHOLE : OWN_CHANGE) + part.change;
    for (const window of this.#windows) bytes += this.#patchView(window);
    this.#has = tracked.updates;
    return bytes;
  }

  /** This runs the game's code, so nothing may be in the writer meanwhile. */
  #wanted(window: Window): Wanted {
    return window.view.choose(
      window.sight,
      this.#tracked.players,
      this.#seatId,
      window.keysFor,
      window === this.#players ? this.#seatId : undefined,
    );
  }

  #wholeView(window: Window): ByteString {
    const { out } = this.#tracked.shape.encoders;
    window.sight = new Sight();
    const wanted = this.#wanted(window);
    out.begin(Infinity);
    window.view.write(window.sight, wanted);
    out.byte(END);
    return out.take();
  }

  #patchView(window: Window): ByteString {
    const { out } = this.#tracked.shape.encoders;
    const wanted = this.#wanted(window);
    out.begin(Infinity);
    out.varint(window.section);
    const start = out.at;
    window.view.write(window.sight, wanted);
    if (out.at === start) return '';
    out.byte(END);
    return out.take();
  }
}
