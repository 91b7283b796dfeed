// What the benchmark of the codec needs from each contender, and pomelod's side of it.
import { Type } from 'pomelod';
import type * as Shape from '../../daemon/rooms/state/shape.js';
import type * as Tracker from '../../daemon/rooms/state/tracker.js';
import type * as Schemas from '../../daemon/schema/schemas.js';
import type * as Client from '../../protocol/state/replica.js';
import { projectFile } from '../harness/rig.js';
import { ANGLE_STEP, type Spot, UNIT_STEP, type Unit } from './game.js';

export interface CodecRoom {
  /** Returns the object that the game changes from then on. */
  add(key: string, unit: Unit): Unit;
  /** Seats a client for each list of keys, or one who sees all. Only the first client decodes. */
  open(views: string[][] | undefined): void;
  /** The first key of a view goes, and this one comes. */
  slide(view: number, gone: string, come: string): void;
  /** Encodes a tick for all clients. It keeps the first client's patch, and returns its length. */
  encode(): number;
  /** Returns a function that applies the patches that were kept. */
  prepareDecoding(): () => void;
  /** Only lists the keys of the units, which is the least that any search of a plain record must do. */
  listKeys?(): unknown;
  /** The first client's units, as plain data. */
  seen(): Record<string, unknown>;
}

const built = <Module>(path: string) => import(projectFile(`dist/${path}.js`)) as Promise<Module>;
const { compileShape } = await built<typeof Shape>('daemon/rooms/state/shape');
const { StateTracker } = await built<typeof Tracker>('daemon/rooms/state/tracker');
const schemas = new (await built<typeof Schemas>('daemon/schema/schemas')).Schemas();

const SPOT = { x: Type.Number({ precision: UNIT_STEP }), y: Type.Number({ precision: UNIT_STEP }) };
const UNIT = Type.Object({
  ...SPOT,
  angle: Type.Number({ precision: ANGLE_STEP }),
  hp: Type.Integer(),
  score: Type.Integer(),
  team: Type.Integer(),
  alive: Type.Boolean(),
  name: Type.String(),
});

export interface Holding {
  holder: 'map' | 'record' | 'list';
  view?: Shape.ViewRule;
  /** Where the players are, for a view by distance. */
  spots?: Spot[];
}

/**
 * V8 keeps a record as a hash table once an entry has left it, as happens in any game. A new record may get a form
 * whose keys are much quicker to list, which would flatter us.
 */
function usedRecord(): Record<string, Unit> {
  const record: Record<string, Unit | undefined> = { first: undefined, second: undefined };
  delete record.first;
  delete record.second;
  return record as Record<string, Unit>;
}

const HOLDERS = {
  map: { schema: Type.Map(Type.String(), UNIT), empty: () => new Map<string, Unit>() },
  record: { schema: Type.Record(Type.String(), UNIT), empty: usedRecord },
  list: { schema: Type.Array(UNIT), empty: (): Unit[] => [] },
};

const NOBODY = new Set<string>();
const shapes = new Map<string, Shape.StateShape>();

/** A daemon compiles a kind of room once, however many rooms it has. */
function shapeFor({ holder, view }: Holding): Shape.StateShape {
  const key = JSON.stringify([holder, view]);
  const state = Type.Object({ units: HOLDERS[holder].schema });
  const views = new Map(view && [['units', view]]);
  if (!shapes.has(key))
    shapes.set(key, compileShape({ state, player: Type.Object(SPOT), views }, schemas, 'The room'));
  return shapes.get(key)!;
}

export class PomelodRoom implements CodecRoom {
  readonly shape: Shape.StateShape;
  /** The first client's whole state, and then its patches that are not yet applied. */
  whole = '';
  patches: string[] = [];
  readonly #state: { units: Unit[] | Map<string, Unit> | Record<string, Unit> };
  readonly #keys: string[] = [];
  readonly #players: Record<string, object>;
  readonly #tracker: Tracker.StateTracker;
  readonly #replica: Client.Replica;
  #views: string[][] = [];
  #viewers: Tracker.Viewer[] = [];

  constructor(holding: Holding, replica: Client.Replica) {
    this.shape = shapeFor(holding);
    this.#state = { units: HOLDERS[holding.holder].empty() };
    this.#players = Object.fromEntries((holding.spots ?? []).map((spot, index) => [`s${index}`, spot]));
    this.#tracker = new StateTracker(this.shape, 2 ** 20);
    this.#replica = replica;
    // The SDK always listens, so the replica collects what comes and goes.
    replica.onEntry = () => undefined;
  }

  add(key: string, unit: Unit): Unit {
    const { units } = this.#state;
    this.#keys.push(key);
    if (Array.isArray(units)) units.push(unit);
    else if (units instanceof Map) units.set(key, unit);
    else units[key] = unit;
    return unit;
  }

  open(views: string[][] | undefined): void {
    this.#views = views?.map((keys) => [...keys]) ?? [[]];
    this.#tracker.update(this.#state, this.#players, NOBODY);
    this.#viewers = this.#views.map((keys, index) => this.#tracker.viewer(`s${index}`, () => keys));
    this.whole = this.#viewers.map((viewer) => viewer.whole())[0]!;
    const bytes = new Uint8Array(Buffer.from(this.whole, 'latin1'));
    this.#replica.applyWhole(this.shape.layout, bytes, 0, bytes.length);
  }

  slide(view: number, _gone: string, come: string): void {
    this.#views[view]!.shift();
    this.#views[view]!.push(come);
  }

  encode(): number {
    this.#tracker.update(this.#state, this.#players, NOBODY);
    const patch = this.#viewers[0]!.patch();
    for (let index = 1; index < this.#viewers.length; index++) this.#viewers[index]!.patch();
    this.patches.push(patch);
    return patch.length;
  }

  prepareDecoding(): () => void {
    const patches = this.patches.splice(0).map((patch) => new Uint8Array(Buffer.from(patch, 'latin1')));
    return () => patches.forEach((bytes) => this.#replica.applyPatch(bytes, 0, bytes.length));
  }

  listKeys(): unknown {
    return this.#state.units.constructor === Object && Object.keys(this.#state.units);
  }

  seen(): Record<string, unknown> {
    const units = this.#replica.state.units as Unit[] | Record<string, Unit>;
    return Array.isArray(units)
      ? Object.fromEntries(units.map((unit, index) => [this.#keys[index]!, unit]))
      : units;
  }
}
