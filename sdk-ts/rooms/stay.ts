import { ProtocolError, RpcError } from '../../protocol/errors.js';
import { getOwn, parseJson } from '../../protocol/json.js';
import {
  HAS_INPUT_SEEN,
  type RoomEnding,
  type RoomTerms,
  type Seating,
  WHOLE_STATE,
} from '../../protocol/rooms.js';
import { Replica } from '../../protocol/state/replica.js';
import { quote, readText } from '../../protocol/text.js';
import { Listeners } from '../listeners.js';
import { CallLog } from './call-log.js';
import type { RoomHost } from './host.js';
import { Inputs } from './inputs.js';
import type { HeadReader } from './packages.js';
import type { Smoother } from './smoother.js';

export interface RoomPush {
  kind: string;
  id: string;
  name: string;
  data: unknown;
}

/** One stay in a room, from the request to join until the end. It holds the state, and calls the game's listeners. */
export class Stay {
  readonly kind: string;
  readonly handle: number;
  readonly replica = new Replica();
  readonly inputs: Inputs;
  /** The names are `change`, `ended`, `restored`, and `push:`, `add:` or `remove:` before a push's name or a record's path. */
  readonly listeners: Listeners;
  /** It is set by the reply to the join. */
  seating: Seating | undefined;
  terms: RoomTerms | undefined;
  /** The present session has the seat. */
  isSeated = false;
  ending: RoomEnding | undefined;
  /** The listeners of `ended` have run. */
  hasToldEnding = false;
  tick = 0;
  inputSeen = 0;
  /** Counts the packages that were applied. */
  version = 0;
  /** The own player. It stays when the seat has gone. */
  me: unknown;
  smoother: Smoother | undefined;
  /** The object that the game holds. Each join that leads to this seat gives the same one. */
  room: object | undefined;
  /** The pushes that came before the reply to the join. They may be for an earlier room of this kind. */
  readonly earlyPushes: RoomPush[] = [];
  callLog = new CallLog();
  readonly #host: RoomHost;
  #life: number | undefined;
  #hasChanged = false;
  /** The turn of the event loop in which the join was answered is over. */
  #hasTurnEnded = false;
  /** What waits until the game has had its chance to add listeners. */
  #held: (() => void)[] | undefined = [];

  constructor(host: RoomHost, kind: string, handle: number) {
    this.#host = host;
    this.kind = kind;
    this.handle = handle;
    this.inputs = new Inputs(host, kind, handle);
    this.listeners = new Listeners((error) => host.report(error), { skipsRemoved: true });
  }

  /** Throws if the bytes cannot be read. */
  apply(flags: number, reader: HeadReader): void {
    const { replica } = this;
    const { bytes, end } = reader;
    const ticks = reader.next();
    const inputSeen = flags & HAS_INPUT_SEEN ? reader.next() : this.inputSeen;
    const isWhole = (flags & WHOLE_STATE) !== 0;
    const hasBytes = isWhole || reader.at < end;
    const entries: Parameters<NonNullable<Replica['onEntry']>>[] = [];
    replica.onEntry = (...entry) => entries.push(entry);
    if (isWhole) {
      const termsEnd = reader.next() + reader.at;
      if (termsEnd > end) throw new ProtocolError('A room package is cut short');
      const terms = parseJson(readText(bytes, reader.at, termsEnd)) as RoomTerms;
      replica.applyWhole(terms.layout, bytes, termsEnd, end);
      this.terms = terms;
      this.inputs.interval = terms.inputInterval;
    } else if (!this.terms) throw new ProtocolError('A patch came before the whole state');
    else if (hasBytes) replica.applyPatch(bytes, reader.at, end);
    this.#hasChanged ||= hasBytes || inputSeen !== this.inputSeen;
    this.tick = isWhole ? ticks : this.tick + ticks;
    this.inputSeen = inputSeen;
    this.version++;
    this.#findMe();
    if (isWhole) this.smoother?.reset();
    else this.smoother?.onPatch(ticks > 0, hasBytes);
    for (const [added, path, key, value] of entries)
      if (!this.ending) this.listeners.emit((added ? 'add:' : 'remove:') + path, value, key);
  }

  seat(seating: Seating): void {
    const isFirst = !this.seating;
    this.seating = seating;
    this.isSeated = !this.ending;
    this.#findMe();
    if (!isFirst) return this.onLife(seating);
    this.#life ??= seating.life;
    const pushes = this.earlyPushes.splice(0).filter(({ id }) => id === seating.id);
    this.#held = pushes.map((push) => () => this.#tellPush(push)).concat(this.#held!);
    // A timer, or a read in a later turn, comes after every promise that leads from the join to the game's code.
    void Promise.resolve().then(() => (this.#hasTurnEnded = true));
    setTimeout(() => this.#release(), 0);
  }

  /** Another `life` means that the room has gone back to a checkpoint. */
  onLife({ life, lastCall }: Pick<Seating, 'life' | 'lastCall'>): void {
    if (life === this.#life || this.ending) return;
    this.#life = life;
    if (!this.seating) return;
    const restoration = { tick: this.tick, ...this.callLog.after(lastCall) };
    this.callLog = new CallLog();
    this.#tell(() => this.listeners.emit('restored', restoration));
  }

  onRead(): void {
    this.#tellChange();
    if (this.#hasTurnEnded) this.#release();
  }

  onPush(push: RoomPush): void {
    this.#tell(() => this.#tellPush(push));
  }

  /** `isFault` makes the client report the ending if the game does not listen for it. */
  end(ending: RoomEnding, isFault: boolean): void {
    if (this.ending) return;
    this.ending = ending;
    this.isSeated = false;
    this.inputs.drop();
    this.#tell(() => {
      this.#tellChange();
      if (isFault && !this.listeners.has('ended')) this.#host.report(this.endedError());
      this.hasToldEnding = true;
      this.listeners.emit('ended', ending);
    });
  }

  endedError(): RpcError {
    const { reason, message } = this.ending!;
    return new RpcError('CLOSED', `The player is no longer in the room ${quote(this.kind)}: ${message}`, {
      details: { sent: false, reason },
    });
  }

  #release(): void {
    const held = this.#held;
    this.#held = undefined;
    held?.forEach((tell) => tell());
  }

  /** Calls the listeners of `onChange` once for all packages since the last time. */
  #tellChange(): void {
    if (!this.#hasChanged) return;
    this.#hasChanged = false;
    this.listeners.emit('change');
  }

  #findMe(): void {
    if (this.seating) this.me = getOwn(this.replica.players, this.seating.seatId) ?? this.me;
  }

  #tellPush({ name, data }: RoomPush): void {
    this.listeners.emit(`push:${name}`, data);
  }

  #tell(run: () => void): void {
    if (this.#held) this.#held.push(run);
    else run();
  }
}
