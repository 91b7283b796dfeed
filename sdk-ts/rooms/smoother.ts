import { getOwn, hasOwn, setOwn } from '../../protocol/json.js';
import type { Layout } from '../../protocol/state/layout.js';
import { now } from '../host.js';
import { type Motion, motionOf } from './motion.js';
import type { Stay } from './stay.js';
import { TickClock } from './tick-clock.js';

/** If the game has not asked for this long, as in a hidden tab, the work stops until it asks again. */
const IDLE_MS = 2000;

type Fields = Record<string, unknown>;

/** One number on its way through the values that the ticks gave it. */
class Track {
  readonly #holder: Fields;
  readonly #key: string;
  /** The live value. */
  goal: number;
  #value: number;
  #time = 0;
  /** The points that lie ahead, as a time and then a value. */
  readonly #ahead: number[] = [];

  constructor(holder: Fields, key: string, value: number) {
    this.#holder = holder;
    this.#key = key;
    this.goal = this.#value = value;
    setOwn(holder, key, value);
  }

  /** The number rests until `from`, and reaches `value` one tick later. */
  headFor(value: number, shown: number, from: number): void {
    const ahead = this.#ahead;
    this.moveTo(shown);
    if ((ahead[ahead.length - 2] ?? shown) < from) ahead.push(from, ahead[ahead.length - 1] ?? this.#value);
    // Changes that come in one burst, or in one tick, make one move.
    while (ahead.length > 0 && ahead[ahead.length - 2]! > from + 0.5) ahead.length -= 2;
    ahead.push(from + 1, (this.goal = value));
  }

  /** Returns whether there is still a way to go. */
  moveTo(time: number): boolean {
    const ahead = this.#ahead;
    while (ahead.length > 0 && ahead[0]! <= time) {
      this.#time = ahead.shift()!;
      this.#value = ahead.shift()!;
    }
    if (ahead.length > 0)
      this.#value += ((ahead[1]! - this.#value) * (time - this.#time)) / (ahead[0]! - this.#time);
    this.#time = time;
    setOwn(this.#holder, this.#key, this.#value);
    return ahead.length > 0;
  }
}

/** The smoothed copy of one object or list. */
class Mirror {
  readonly source: Fields;
  readonly copy: Fields;
  /** A list of another length has other things in its places, so it gets a new mirror. */
  readonly length: number | undefined;
  readonly parts = new Map<string, Mirror | Track | undefined>();

  constructor(source: object) {
    this.source = source as Fields;
    this.length = Array.isArray(source) ? source.length : undefined;
    this.copy = (Array.isArray(source) ? [] : {}) as Fields;
  }
}

/**
 * Keeps a copy of a room's state in which the numbers move evenly between ticks. All else is as in the live state.
 * A patch costs one walk of the state, and a frame costs one step for each number that is moving.
 */
export class Smoother {
  readonly #stay: Stay;
  readonly #root: Mirror;
  readonly #moving = new Set<Track>();
  readonly #result: { state?: unknown; players?: unknown; me?: unknown } = {};
  #motion: Motion | undefined;
  /** It is cleared while the copy is not kept up. */
  #clock: TickClock | undefined;
  #readAt = 0;
  /** When the changes of the present patch start to show. Without it, they show at once. */
  #start: number | undefined;

  constructor(stay: Stay) {
    this.#stay = stay;
    this.#root = new Mirror({ state: stay.replica.state, players: stay.replica.players });
  }

  read(): object {
    const { terms, seating, me, replica } = this.#stay;
    if (terms!.tickRate === 0) return this.#resultOf(replica, me);
    this.#readAt = now();
    if (!this.#clock) {
      this.#clock = new TickClock(terms!.tickRate);
      this.#motion = motionOf(terms!.layout as Layout);
      this.#halt();
      this.#start = undefined;
      this.#follow(this.#root, this.#motion);
    }
    this.#clock.advance(this.#readAt);
    const { shown } = this.#clock;
    this.#moving.forEach((track) => track.moveTo(shown) || this.#moving.delete(track));
    const { copy } = this.#root;
    return this.#resultOf(copy, getOwn(copy.players as Fields, seating!.seatId) ?? me);
  }

  /** After a whole state, nothing glides from where it was before the outage. */
  reset(): void {
    this.#clock = undefined;
  }

  onPatch(isNewTick: boolean, hasChanges: boolean): void {
    const { tick } = this.#stay;
    const time = now();
    if (time - this.#readAt > IDLE_MS) this.reset();
    const clock = this.#clock;
    if (!clock) return;
    clock.advance(time);
    if ((isNewTick || !clock.isSet) && clock.onTick(tick)) this.#halt();
    if (!hasChanges) return;
    // A change that comes late still takes a whole tick, so that nothing jumps.
    this.#start = Math.max(tick - 1, clock.shown);
    this.#follow(this.#root, this.#motion!);
  }

  #resultOf({ state, players }: { state?: unknown; players?: unknown }, me: unknown): object {
    const result = this.#result;
    result.state = state;
    result.players = players;
    result.me = me;
    return result;
  }

  #halt(): void {
    this.#moving.forEach((track) => track.moveTo(Infinity));
    this.#moving.clear();
  }

  #follow({ source, copy, parts }: Mirror, motion: Motion): void {
    const keys = Object.keys(source);
    for (const key of keys) {
      const part = parts.get(key);
      const next = this.#followPart(part, copy, key, source[key], motion.partAt(key));
      if (next && next === part) continue;
      this.#moving.delete(part as Track);
      parts.set(key, next);
    }
    if (parts.size === keys.length) return;
    parts.forEach((part, key) => {
      if (hasOwn(source, key)) return;
      this.#moving.delete(part as Track);
      parts.delete(key);
      delete copy[key];
    });
  }

  #followPart(
    part: Mirror | Track | undefined,
    copy: Fields,
    key: string,
    value: unknown,
    motion: Motion,
  ): Mirror | Track | undefined {
    if (motion.isNumber && typeof value === 'number') {
      if (!(part instanceof Track) || this.#start === undefined) return new Track(copy, key, value);
      if (part.goal === value) return part;
      part.headFor(value, this.#clock!.shown, this.#start);
      this.#moving.add(part);
      return part;
    }
    if (!motion.hasParts || typeof value !== 'object' || !value || ArrayBuffer.isView(value))
      return void setOwn(copy, key, value);
    const isSame =
      part instanceof Mirror &&
      part.source === value &&
      (!Array.isArray(value) || value.length === part.length);
    const mirror = isSame ? part : new Mirror(value);
    if (!isSame) setOwn(copy, key, mirror.copy);
    this.#follow(mirror, motion);
    return mirror;
  }
}
