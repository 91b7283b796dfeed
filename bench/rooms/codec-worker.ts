// One contender's codec, in a process of its own, so that none spoils what the engine has learnt about another.
// The first argument is `colyseus`, or what pomelod holds the units in. The second is the replica's module, as it is
// bundled for browsers.
import type * as Client from '../../protocol/state/replica.js';
import { projectFile } from '../harness/rig.js';
import { answer } from './asking.js';
import { type CodecRoom, type Holding, PomelodRoom } from './contenders.js';
import {
  ANGLE_STEP,
  type Spot,
  UNIT_RANGE,
  UNIT_STEP,
  type Unit,
  assertClose,
  keyOf,
  newUnit,
  randomFrom,
  stepUnits,
} from './game.js';

export interface CodecCase {
  size: number;
  /** One unit of this many changes in a tick. */
  every: number;
  /** With `keys`, each client sees a fifth of the units. With `radius`, it sees about 100, in a world of any size. */
  views?: 'keys' | 'radius';
}

/** For one tick. */
export interface CodecSample {
  bytes: number;
  server: number;
  decode: number;
  listing: number;
}

const VIEWERS = 50;
const LISTINGS = 100;
/** A view by keys changes once in this many ticks. */
const SLIDE_EVERY = 10;
const AREA_FOR_A_UNIT = 40 * 40;
const RADIUS = Math.sqrt((100 * AREA_FOR_A_UNIT) / Math.PI);

const [contender, replicaFile] = process.argv.slice(2);
const { Replica } = (await import(replicaFile!)) as typeof Client;
const peer =
  contender === 'colyseus' &&
  ((await import(projectFile('bench/rooms/peers/codec.js'))) as {
    ColyseusRoom: new (hasViews: boolean) => CodecRoom;
  });

function cpuOf(work: () => void): number {
  const before = process.cpuUsage();
  work();
  const { user, system } = process.cpuUsage(before);
  return user + system;
}

class Match {
  readonly room: CodecRoom;
  readonly #case: CodecCase;
  readonly #random = randomFrom(1);
  readonly #side: number;
  readonly #keys: string[];
  readonly #units: Unit[];
  readonly #spots: Spot[] = [];
  /** Where each view by keys starts among the units. */
  readonly #firsts: number[] = [];
  #tick = 0;

  constructor(given: CodecCase) {
    const { size, views } = (this.#case = given);
    const side = (this.#side = views === 'radius' ? Math.sqrt(size * AREA_FOR_A_UNIT) : UNIT_RANGE);
    const inside = () => RADIUS + this.#random() * (side - 2 * RADIUS);
    for (let index = 0; index < VIEWERS; index++) {
      if (views === 'keys') this.#firsts.push((index * size) / VIEWERS);
      if (views === 'radius') this.#spots.push({ x: inside(), y: inside() });
    }
    const view = views === 'radius' ? { radius: RADIUS, by: ['x', 'y'] as const } : views;
    this.room = peer
      ? new peer.ColyseusRoom(views !== undefined)
      : new PomelodRoom({ holder: contender as Holding['holder'], view, spots: this.#spots }, new Replica());
    this.#keys = Array.from({ length: size }, (_, index) => keyOf(index));
    this.#units = this.#keys.map((key, index) => this.room.add(key, newUnit(index, side, this.#random)));
    this.room.open(
      views &&
        Array.from({ length: VIEWERS }, (_, index) => this.#window(index).map((at) => this.#keys[at]!)),
    );
  }

  /** The server's time has the game's own writes in it, since Colyseus does a part of its work in setters. */
  play(ticks: number): CodecSample {
    let bytes = 0;
    const server = cpuOf(() => {
      for (let left = ticks; left > 0; left--) bytes += this.tick();
    });
    const decode = cpuOf(this.room.prepareDecoding());
    const listing = cpuOf(() => {
      for (let left = LISTINGS; left > 0; left--) this.room.listKeys?.();
    });
    return {
      bytes: bytes / ticks,
      server: server / ticks,
      decode: decode / ticks,
      listing: listing / LISTINGS,
    };
  }

  tick(): number {
    const { size, every } = this.#case;
    stepUnits(this.#units, every, this.#side, this.#random);
    for (let view = this.#tick++ % SLIDE_EVERY; view < this.#firsts.length; view += SLIDE_EVERY) {
      const first = this.#firsts[view]!++;
      this.room.slide(view, this.#keys[first % size]!, this.#keys[(first + size / 5) % size]!);
    }
    return this.room.encode();
  }

  /** The units that the first client must have. */
  wanted(): Record<string, Unit> {
    const [me] = this.#spots;
    const near = (unit: Unit) => !me || Math.hypot(unit.x - me.x, unit.y - me.y) <= RADIUS;
    const indexes =
      this.#case.views === 'keys'
        ? this.#window(0)
        : [...this.#units.keys()].filter((at) => near(this.#units[at]!));
    return Object.fromEntries(
      indexes.map((at) => [this.#keys[at]!, JSON.parse(JSON.stringify(this.#units[at])) as Unit]),
    );
  }

  #window(view: number): number[] {
    const { size, views } = this.#case;
    return Array.from(
      { length: views === 'keys' ? size / 5 : 0 },
      (_, index) => (this.#firsts[view]! + index) % size,
    );
  }
}

let match: Match;
const stepOf = (name: string) => ({ x: UNIT_STEP, y: UNIT_STEP, angle: ANGLE_STEP })[name] ?? 0;
const hex = (bytes: string) => Buffer.from(bytes, 'latin1').toString('hex');

const orders = {
  open: (given: CodecCase) => void (match = new Match(given)),
  play: (ticks: number) => match.play(ticks),
  check: () => assertClose(match.room.seen(), match.wanted(), stepOf),
  /** What a client is sent in a new match, and what it must have at the end. */
  record(ticks: number) {
    const room = match.room as PomelodRoom;
    for (let left = ticks; left > 0; left--) match.tick();
    const patches = room.patches.map(hex);
    room.prepareDecoding()();
    orders.check();
    return { layout: room.shape.layout, whole: hex(room.whole), patches, units: room.seen() };
  },
};
export type CodecOrders = typeof orders;
answer(orders);
console.log('Ready');
