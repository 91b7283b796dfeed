import { performance } from 'node:perf_hooks';
import { readValue } from '../../protocol/values.js';
import { isThenable } from '../base/async.js';
import type { LiveRoom } from './room.js';
import type { Ticked } from './ticker.js';
import { RoomTimers, type WaitingTimer } from './timers.js';

/** Sums of tick lengths are not exact, and must not make a timer a tick late. */
const ROUNDING_MS = 0.001;
/** A room whose ticks stay slow rests this many times as long as each one took, so that the others get their time. */
const REST_FACTOR = 2;
/** One room's slow or failing ticks are logged this seldom. */
const LOG_EVERY_MS = 10_000;
/** A room in which no tick has succeeded for this long ends. Until then, a saved file can still mend it. */
const GIVE_UP_MS = 30_000;

/** A new room waits at least this long for the players that it was made for. */
const FIRST_PLAYER_MS = 10_000;

/** A part of a checkpoint. */
export interface ClockSnapshot {
  tick: number;
  now: number;
  timers: readonly WaitingTimer[];
  /** It is `null` for never. */
  emptyUntil: number | null;
  isAwaited: boolean;
}

/**
 * One room's time: its ticks, and all that is due at some moment.
 *
 * In a ticking room, time is the sum of the ticks that ran. So a timer stays in step with what `onTick` counts.
 */
export class RoomClock implements Ticked {
  tick = 0;
  readonly timers: RoomTimers;
  readonly #room: LiveRoom;
  /** In a room that does not tick, this was the time at `#readAt`. */
  #now = 0;
  #readAt: number | undefined;
  /** When the room, which is empty now, ends. */
  #emptyUntil = Infinity;
  /** Whether the room's first players are still to come. */
  #isAwaited = true;
  #stop: (() => void) | undefined;
  #timerWaits = false;
  #tickWaits = false;
  #slowRuns = 0;
  #restUntil = 0;
  #failingSince: number | undefined;
  readonly #loggedAt = { slow: -Infinity, failed: -Infinity };

  constructor(room: LiveRoom) {
    this.#room = room;
    this.timers = new RoomTimers(room.parts.config.maxRoomTimers, room.parts.config.maxRoomBytes);
  }

  get now(): number {
    return this.#readAt === undefined ? this.#now : this.#now + this.#room.parts.ticker.now() - this.#readAt;
  }

  /** Lets the time run, at the room's present tick rate. */
  run(): void {
    const { kind, parts } = this.#room;
    this.stop();
    if (kind.tickRate > 0) this.#stop = parts.ticker.repeat(this, kind.tickRate);
    else this.#readAt = parts.ticker.now();
    this.onSeatsChanged();
  }

  stop(): void {
    this.#stop?.();
    [this.#now, this.#readAt, this.#stop] = [this.now, undefined, undefined];
  }

  snapshot(): ClockSnapshot {
    const emptyUntil = this.#emptyUntil === Infinity ? null : this.#emptyUntil;
    return {
      tick: this.tick,
      now: this.now,
      timers: this.timers.all,
      emptyUntil,
      isAwaited: this.#isAwaited,
    };
  }

  restore({ tick, now, timers, emptyUntil, isAwaited }: ClockSnapshot, elapsed: number): void {
    this.tick = tick;
    this.#now = now + elapsed;
    this.timers.restore(timers);
    this.#emptyUntil = emptyUntil ?? Infinity;
    this.#isAwaited = isAwaited;
  }

  start(name: string, delay: number, json: string | undefined): void {
    // A timer that starts itself again must not run for ever in one moment.
    this.timers.add({ name, due: this.now + Math.max(delay, 1), json });
    this.plan();
  }

  /** `wasTried` says that a join has just ended, with or without a seat. */
  onSeatsChanged(wasTried = false): void {
    const { seats, admissions, kind, isRunning, founding } = this.#room;
    const byPlayer = founding.creator !== '';
    if (seats.all.length > 0 || (wasTried && byPlayer)) this.#isAwaited = false;
    const lasts = Math.max(
      kind.keepEmpty,
      ...(this.#isAwaited ? [FIRST_PLAYER_MS, byPlayer ? 0 : kind.hold] : []),
    );
    if (seats.all.length + admissions.waiting > 0 || !isRunning) this.#emptyUntil = Infinity;
    else if (lasts === 0) this.#endEmpty();
    else if (this.#emptyUntil === Infinity) this.#emptyUntil = this.now + lasts;
    this.plan();
  }

  /** Sets the one real timer of a room that does not tick. */
  plan(): void {
    if (this.#readAt === undefined) return;
    const { seats, parts } = this.#room;
    const due = Math.min(
      this.#timerWaits ? Infinity : this.timers.nextDue,
      seats.nextExpiry,
      this.#emptyUntil,
    );
    this.#stop?.();
    this.#stop =
      due === Infinity
        ? undefined
        : parts.transactions.outside(() => parts.ticker.after(due - this.now, () => this.#doDue()));
  }

  runTicks(count: number): void {
    const room = this.#room;
    const began = performance.now();
    if (this.#tickWaits || began < this.#restUntil || !room.mayRun) return;
    const period = 1000 / room.kind.tickRate;
    let ran = 0;
    room.sender.isBusy = true;
    // Only a room whose ticks are cheap makes up for lost ones. Otherwise each round would take longer than the last.
    do this.#runTick(period);
    while (++ran < count && room.isRunning && !this.#tickWaits && performance.now() - began < period / 2);
    room.sender.isBusy = false;
    room.sender.send();
    const ms = performance.now() - began;
    room.stats.onTicks(ran, ms);
    if (ms > period * ran && !room.parts.ticker.isManual) this.#onSlow(ms, period);
    else this.#slowRuns = 0;
  }

  #runTick(period: number): void {
    const room = this.#room;
    this.tick++;
    room.sender.version++;
    this.#now += period;
    for (const seat of room.seats.all) seat.inputSeen = seat.inputNumber;
    room.turns.pause();
    try {
      const result = room.kind.hooks.onTick?.(room.forGame, 1 / room.kind.tickRate, room.context);
      if (isThenable(result)) return this.#waitForTick(result);
      this.#failingSince = undefined;
    } catch (error) {
      this.#onFailed(error);
    }
    room.turns.resume();
    this.#doDue();
  }

  /** Ticks never overlap, so the whole room waits for an async `onTick`. */
  #waitForTick(work: PromiseLike<unknown>): void {
    const room = this.#room;
    this.#tickWaits = true;
    const goOn = () => {
      clearTimeout(timer);
      if (!this.#tickWaits) return;
      this.#tickWaits = false;
      room.turns.resume();
      this.#doDue();
      room.sender.schedule();
    };
    const timer = setTimeout(() => {
      room.fail('onTick did not finish within callTimeout');
      goOn();
    }, room.parts.config.callTimeout).unref();
    void Promise.resolve(work)
      .then(
        () => (this.#failingSince = undefined),
        (error: unknown) => this.#onFailed(error),
      )
      .then(goOn);
  }

  #doDue(): void {
    const room = this.#room;
    const now = this.now + ROUNDING_MS;
    if (!room.isRunning || !room.mayRun) return;
    if (room.seats.nextExpiry <= now) room.seats.expire(now);
    if (this.#emptyUntil <= now) this.#endEmpty();
    if (!this.#timerWaits) this.#queueTimer(now);
    this.plan();
  }

  /** A timer is taken only when its turn comes, so that it can be cancelled until then. */
  #queueTimer(until: number): void {
    const room = this.#room;
    this.#timerWaits = room.isRunning && this.timers.nextDue <= until;
    if (!this.#timerWaits) return;
    room.turns.add('a timer', room.parts.config.callTimeout, () => {
      const timer = room.isRunning ? this.timers.takeDue(until) : undefined;
      if (timer) room.turns.current = `the timer "${timer.name}"`;
      const result =
        timer &&
        room.guarded(`The timer "${timer.name}"`, () => {
          const run = room.kind.timers.get(timer.name);
          if (!run) throw new Error('The app no longer declares it');
          return run(room.forGame, readValue(timer.json), room.context);
        });
      this.#queueTimer(until);
      this.plan();
      return result;
    });
  }

  /** It waits for its turn, so that `onLeave` of the last player can still end the room with a result. */
  #endEmpty(): void {
    const room = this.#room;
    this.#emptyUntil = Infinity;
    room.turns.add('onEnd', room.parts.config.callTimeout, () => {
      if (room.seats.all.length + room.admissions.waiting === 0)
        room.end({ reason: 'EMPTY', message: 'The room was empty' });
    });
  }

  #onSlow(ms: number, period: number): void {
    // One slow tick may be a pause of the whole process, and is no reason to hold this room back.
    if (++this.#slowRuns > 1) this.#restUntil = performance.now() + ms * REST_FACTOR;
    if (this.#mayLog('slow'))
      this.#room.warn(
        { ms: Math.round(ms), allowedMs: Math.round(period) },
        'A slow tick took longer than tickRate allows. While that lasts, this room leaves out ticks',
      );
  }

  #onFailed(error: unknown): void {
    this.#failingSince ??= this.#now;
    if (this.#now - this.#failingSince >= GIVE_UP_MS) this.#room.fail('onTick keeps failing', error);
    else if (this.#mayLog('failed')) this.#room.logFailure('onTick', error);
  }

  #mayLog(what: 'slow' | 'failed'): boolean {
    const now = performance.now();
    if (now - this.#loggedAt[what] < LOG_EVERY_MS) return false;
    this.#loggedAt[what] = now;
    return true;
  }
}
