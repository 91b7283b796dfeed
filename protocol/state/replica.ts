import { Changes } from './changes.js';
import {
  EntryEvents,
  type EntryListener,
  type Path,
  mayHaveRecord,
  mayHaveRecordIn,
  pathTo,
} from './entry-events.js';
import { FIRST_VIEW_SECTION, OWN_SECTION, PLAYERS_SECTION, STATE_SECTION } from './layout.js';
import { LinkedType, OBJECT, RECORD, linkLayout } from './linked-types.js';
import { Part, type Plain, RecordPart, partIn } from './parts.js';
import { StateReader, badState } from './reader.js';
import { type PendingView, WholeValues } from './whole-values.js';

interface View {
  record: RecordPart;
  path: Path;
  depth: number;
}

function emptyRecord(plain: object): RecordPart {
  const type = new LinkedType();
  type.kind = RECORD;
  return new RecordPart(type, plain);
}

/** Finds the path of each record with a view. Only objects lead to one. */
function findViews(part: Part | undefined, path: Path, paths: Map<Part, Path>): void {
  if (part?.type.hasView) paths.set(part, path);
  if (part?.type.kind !== OBJECT) return;
  const { names, within } = part.type;
  part.cells.forEach((cell, index) =>
    findViews(partIn(cell), pathTo(path, names[index]!, within[index]), paths),
  );
}

/** A client's copy of what it may see of a room's state. Objects and arrays keep their identity. */
export class Replica {
  readonly state: Plain = {};
  readonly players: Record<string, Plain> = {};
  /** Is called after bytes have been applied, for each entry that went from any record, and then for each that came. */
  onEntry?: EntryListener;

  private readonly reader = new StateReader();
  private readonly events = new EntryEvents();
  private readonly whole = new WholeValues(this.reader);
  private readonly changes = new Changes(this.reader, this.whole, this.events);
  private statePart: Part = emptyRecord(this.state);
  private playersPart = emptyRecord(this.players);
  private views: View[] = [];
  /** It is false before the first whole state, and after bad bytes. */
  private isSound = false;

  /** Returns false for a player who is offline, and for one whom this client does not see. */
  online(seatId: string): boolean {
    return this.playersPart.byKey.get(seatId)?.online === true;
  }

  /** Returns false for a path that `onEntry` can never report. */
  mayHaveRecord(path: string): boolean {
    return (
      mayHaveRecord(this.statePart.type, path) || mayHaveRecordIn('players', this.playersPart.type, path)
    );
  }

  /** Throws a ProtocolError for a bad layout or bad bytes. */
  applyWhole(layout: unknown, bytes: Uint8Array, start: number, end: number): void {
    const { reader, whole, statePart: oldState, playersPart: oldPlayers } = this;
    const { state, players, own } = linkLayout(layout);
    this.begin(bytes, start, end);
    const pending: PendingView[] = [];
    whole.players = players;
    whole.own = own;
    whole.seatId = reader.text();
    whole.views = pending;
    const statePart = whole.read(state, oldState, 0) as Part;
    whole.views = undefined;
    const playersPart = whole.entries(new RecordPart(players, this.players), oldPlayers, 0);
    if (own && reader.flag())
      whole.ownFields(this.ownPlayer(playersPart), partIn(oldPlayers.byKey.get(whole.seatId)?.cell));
    for (const { record, before, depth } of pending) whole.entries(record, before, depth);
    if (reader.left() > 0) throw badState('has bytes after its end');

    const paths = new Map<Part, Path>();
    findViews(statePart, '', paths);
    if (paths.size !== pending.length) throw badState('has a view in the wrong place');
    this.views = pending.map(({ record, depth }) => ({ record, depth, path: paths.get(record) }));
    this.statePart = statePart;
    this.playersPart = playersPart;
    this.events.replaced(oldState, statePart, this.reported(''));
    this.events.replaced(oldPlayers, playersPart, this.reported('players'));
    this.finish();
  }

  /** Throws a ProtocolError for bad bytes. After that, only a whole state is taken. */
  applyPatch(bytes: Uint8Array, start: number, end: number): void {
    if (!this.isSound) throw badState('must be whole before a patch can change it');
    const { reader, changes, statePart } = this;
    this.begin(bytes, start, end);
    changes.patch++;
    for (let last = -1; reader.left() > 0;) {
      const section = reader.below(FIRST_VIEW_SECTION + this.views.length);
      if (section <= last) throw badState('has its sections in the wrong order');
      last = section;
      if (section === STATE_SECTION) changes.apply(statePart.type, statePart, this.reported(''), 0);
      else if (section === PLAYERS_SECTION) changes.record(this.playersPart, this.reported('players'), 0);
      else if (section === OWN_SECTION) this.changeOwn();
      else {
        const { record, path, depth } = this.views[section - FIRST_VIEW_SECTION]!;
        changes.record(record, this.reported(path), depth);
      }
    }
    this.finish();
  }

  private changeOwn(): void {
    const player = this.ownPlayer(this.playersPart);
    const path = pathTo(this.reported('players'), this.whole.seatId, player.covered);
    if (this.reader.flag()) this.events.replaced(undefined, this.whole.ownFields(player, undefined), path);
    else if (player.own) this.changes.apply(player.own.type, player.own, path, 1);
    else throw badState("has an owner's fields in the wrong place");
  }

  private ownPlayer(players: RecordPart): Part {
    const entry = players.byKey.get(this.whole.seatId);
    if (!entry) throw badState("has an owner's fields in the wrong place");
    return entry.cell as Part;
  }

  private reported(path: Path): Path {
    return this.onEntry && path;
  }

  private begin(bytes: Uint8Array, start: number, end: number): void {
    this.isSound = false;
    this.whole.containers = 0;
    this.events.flush(undefined);
    this.reader.open(bytes, start, end);
  }

  private finish(): void {
    this.isSound = true;
    this.reader.close();
    this.events.flush(this.onEntry);
  }
}
