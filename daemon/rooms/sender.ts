import { performance } from 'node:perf_hooks';
import { limitError } from '../../protocol/errors.js';
import { ROOM_PUSH } from '../../protocol/rooms.js';
import { quote } from '../../protocol/text.js';
import { type ByteString, textBytes } from '../encoding/frames.js';
import { Push } from '../encoding/push.js';
import type { WholeState } from './holder.js';
import type { LiveRoom } from './room.js';
import type { LiveSeat } from './seat.js';
import { StateError, StateTracker } from './state/tracker.js';

/** An update that takes longer than this is not repeated for every call. Calls then share one. */
const COSTLY_MS = 1;
const REST_FACTOR = 4;
const MAX_WAITING = 100_000;

/** Finds the changes in one room's state, and gives them to the seats' holders, always ahead of pushes and replies. */
export class RoomSender {
  readonly #room: LiveRoom;
  /** Not set before `onCreate` has returned, or after the state has broken. */
  #tracker: StateTracker | undefined;
  #terms: ByteString = '';
  /** What may be done only after the changes so far have gone out. */
  #waiting: (() => void)[] = [];
  #changed = false;
  #scheduled = false;
  /** While set, the state is sent at the end of what runs now, so a change needs no update of its own. */
  isBusy = false;
  /** It grows whenever the room may have changed. */
  version = 0;
  /** The lesser time of the last two updates, since one slow update may be a pause of the whole process. */
  #cost = 0;
  #lastMs = 0;

  constructor(room: LiveRoom) {
    this.#room = room;
  }

  /** Starts to follow the state with the room's present schemas. Every holder then needs a whole state. */
  restart(): void {
    const { kind, seats, parts } = this.#room;
    const { layout, tickRate, inputInterval } = kind.terms;
    const interval = inputInterval && parts.ticker.isManual ? 0 : inputInterval;
    this.#terms = textBytes(JSON.stringify({ layout, tickRate, inputInterval: interval }));
    this.#tracker = new StateTracker(kind.shape, parts.config.maxRoomBytes);
    for (const seat of seats.all) {
      seat.viewer = undefined;
      seat.holder?.onStale();
    }
    this.schedule();
  }

  stop(): void {
    this.#tracker = undefined;
  }

  /** The game has reached for the state. Outside a hook, nothing else would tell us that it may change. */
  touch(): void {
    if (!this.isBusy && this.#room.turns.current === undefined) this.schedule();
  }

  schedule(): void {
    this.#changed = true;
    this.version++;
    if (this.#scheduled || this.isBusy) return;
    this.#scheduled = true;
    // All calls in one read share an update, and it still comes before the sockets are written.
    if (this.#cost < COSTLY_MS) queueMicrotask(this.#sendScheduled);
    else setTimeout(this.#sendScheduled, this.#cost * REST_FACTOR);
  }

  afterSending(action: () => void): void {
    this.#waiting.push(action);
    this.schedule();
  }

  /** Resolves when the changes so far have gone out. */
  sent(): Promise<void> | undefined {
    return this.#changed ? new Promise((resolve) => this.afterSending(resolve)) : undefined;
  }

  /** Sends a push to one seat, or to all. */
  push(seat: LiveSeat | undefined, name: string, data: unknown = {}): void {
    const room = this.#room;
    if (typeof name !== 'string' || name === '' || name.length > 255)
      throw new TypeError("The name of a room's push must be text of 1 to 255 characters");
    if (!seat && room.kind.ownersPushes.has(name))
      throw new TypeError(
        `The push ${quote(name)} has a field with visible: 'owner', and room.push would send it to all. Use seat.push, or a schema without that keyword`,
      );
    if (this.#waiting.length + (room.admissions.joining?.earlyPushes.length ?? 0) >= MAX_WAITING)
      throw limitError('TOO_LARGE', 'The room pushes too much at once', 'the number of pushes', MAX_WAITING);
    const json = room.toJson(name, data) ?? '{}';
    room.kind.pushChecks.get(name)?.(json);
    const head = JSON.stringify({ kind: room.kind.name, id: room.id, name });
    const push = room.parts.dialects.checked(new Push(ROOM_PUSH, `${head.slice(0, -1)},"data":${json}}`));
    room.parts.transactions.hold(() => {
      const joining = seat ?? room.admissions.joining;
      if (joining?.phase === 'joining') joining.earlyPushes.push(push);
      const seats = (seat ? [seat] : room.seats.all).filter(({ phase }) => phase === 'seated');
      this.afterSending(() => seats.forEach((each) => each.deliver(push)));
    });
  }

  onSeated(seat: LiveSeat): void {
    for (const push of seat.earlyPushes.splice(0)) this.afterSending(() => seat.deliver(push));
    this.schedule();
  }

  /** Sends the changes now, and then does what has waited for them. */
  send(): void {
    const began = performance.now();
    this.#guarded(this.#sendPatches);
    this.#changed = false;
    // A test that moves the time expects the state at once, however busy its machine is.
    const ms = this.#room.parts.ticker.isManual ? 0 : performance.now() - began;
    this.#cost = Math.min(ms, this.#lastMs);
    this.#lastMs = ms;
    if (this.#waiting.length > 0) for (const action of this.#waiting.splice(0)) action();
  }

  sendWhole(seat: LiveSeat): void {
    const whole = this.wholeFor(seat);
    if (whole) seat.holder?.onWhole(whole);
  }

  wholeFor(seat: LiveSeat): WholeState | undefined {
    if (this.#changed) this.send();
    return this.#guarded((tracker) => {
      const bytes = (seat.viewer ??= tracker.viewer(seat.id, (path) => this.#keysFor(seat, path))).whole();
      this.#room.stats.wholeBytes += bytes.length;
      return {
        tick: this.#room.clock.tick,
        inputSeen: seat.inputSeen,
        ticks: this.#room.kind.tickRate > 0,
        terms: this.#terms,
        bytes,
      };
    });
  }

  readonly #sendScheduled = (): void => {
    this.#scheduled = false;
    if (this.#changed) this.#room.parts.transactions.outside(() => this.send());
  };

  readonly #sendPatches = (tracker: StateTracker): void => {
    const { state, players, seats, clock, stats } = this.#room;
    tracker.update(state, players, seats.offlineIds);
    const update = { tick: clock.tick, shared: tracker.sharedPatch };
    for (const { id, holder, viewer, inputSeen } of seats.all) {
      if (players[id] === undefined)
        throw new StateError(`players.${id} is missing, although its seat is taken; use seat.kick()`);
      if (!holder?.takesPatches) continue;
      const patch = viewer!.patch();
      stats.patchBytes += patch.length;
      holder.onPatch(update, inputSeen, patch);
    }
  };

  /** A state that cannot be sent ends the room, since its players would otherwise go on with a wrong one. */
  #guarded<Result>(work: (tracker: StateTracker) => Result): Result | undefined {
    if (!this.#tracker) return undefined;
    const wasBusy = this.isBusy;
    this.isBusy = true;
    try {
      return work(this.#tracker);
    } catch (error) {
      this.isBusy = wasBusy;
      return void this.#room.fail("The room's state cannot be sent", error);
    } finally {
      this.isBusy = wasBusy;
    }
  }

  #keysFor(seat: LiveSeat, path: string): Iterable<string> {
    const { kind, forGame } = this.#room;
    const view = kind.views.get(path);
    const keys: unknown = typeof view === 'function' ? view(seat.forGame, forGame) : undefined;
    if (typeof keys !== 'object' || keys === null || !(Symbol.iterator in keys))
      throw new StateError(`The view ${quote(path)} must return a list of keys`);
    return keys as Iterable<string>;
  }
}
