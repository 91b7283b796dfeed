import { setOwn } from '../../../protocol/json.js';
import type { Layout } from '../../../protocol/state/layout.js';
import { SetupError } from '../../base/setup-error.js';
import { summarise } from '../../schema/faults.js';
import { type JsonSchema, reachableFrom } from '../../schema/pointers.js';
import { ROOM_KEYWORDS } from '../../schema/room-keywords.js';
import type { Schemas, ValueCheck } from '../../schema/schemas.js';
import { ownPartOf, seenBy } from './audiences.js';
import { Fit, errorOf, isInfinite } from './branches.js';
import { type Encoders, encodersOf } from './codecs.js';
import { fillDefaults } from './defaults.js';
import { describedForm } from './described.js';
import { StateError, hasFields, under } from './faults.js';
import { layoutOf } from './layout-of.js';
import { ShapeError, readStateSchema } from './read-schema.js';
import { sizeOf } from './size.js';
import { type ObjectType, type StateType, typesFrom } from './types.js';
import {
  PLAYERS,
  type Radius,
  type ViewRule,
  type ViewedRecord,
  applyViews,
  radiusOf,
} from './view-rules.js';

export { StateError, type ViewRule };

type PartName = 'state' | 'player';

export interface GivenShape {
  state?: object;
  player?: object;
  views: ReadonlyMap<string, ViewRule>;
}

interface Part {
  /** With all hidden fields. */
  type: StateType;
  /** With the fields that any client may see. */
  sent: StateType;
  described: JsonSchema;
  check: ValueCheck;
  hasMaps: boolean;
}

const NO_FIELDS = { type: 'object', properties: {} };

function readPart(name: PartName, schema: object, schemas: Schemas, where: string): Part {
  const root = schemas.bundleOrExplain(schema, `${where}: ${name}`);
  for (const keyword of ROOM_KEYWORDS.keys())
    if (schemas.isConstraint(keyword) && [...reachableFrom(root, [root])].some((part) => keyword in part))
      throw new ShapeError(
        `${name} uses \`${keyword}\`, which is both a keyword of rooms and a constraint of this app; rename the constraint`,
      );
  const { type, hidden } = readStateSchema(root, name);
  if (type.kind !== 'object' && (type.kind !== 'record' || type.mapKeys || name === 'player'))
    throw new ShapeError(
      `${name} must be an object, so write it as Type.Object({ score: Type.Integer(), … })`,
    );
  const check = schemas.compileCheck(schema, `${where}: ${name}`);
  return {
    type,
    check,
    hasMaps: typesFrom(type).some((each) => each.kind === 'record' && each.mapKeys),
    sent: seenBy(name === 'state' ? 'state' : 'owner', type, name),
    described: describedForm(root, hidden),
  };
}

/** What follows from the schemas and views of one kind of room. All its rooms share it. */
export class StateShape {
  /** JSON that tells a client how to read the bytes. It has no names of server-only fields. */
  readonly layout: Layout;
  /** The schemas for `sys.describe`, without server-only fields. */
  readonly described: Readonly<Record<PartName, JsonSchema>>;
  readonly encoders: Encoders;
  /** The records of the state that have a view, in the order of their sections. */
  readonly views: readonly ViewedRecord[];
  readonly playersView: { near: Radius | undefined } | undefined;
  readonly #parts: Readonly<Record<PartName, Part>>;

  constructor(state: Part, player: Part, rules: GivenShape['views']) {
    const { seenState, views } = applyViews(rules, {
      state: state.type,
      seenState: state.sent,
      player: player.type,
    });
    const seenPlayer = seenBy('others', player.type, 'player');
    const own = ownPartOf(player.sent as ObjectType);
    const playersRule = rules.get(PLAYERS);
    this.layout = layoutOf(seenState, seenPlayer, own);
    this.described = { state: state.described, player: player.described };
    this.encoders = encodersOf(seenState, seenPlayer, own, views);
    this.views = views;
    this.playersView = playersRule && { near: radiusOf(playersRule, PLAYERS, player.type, player.type) };
    this.#parts = { state, player };
  }

  /** Throws a StateError with the field if the value cannot be sent. */
  assertFits(part: PartName, value: unknown): void {
    assertFit(this.#parts[part].sent, value, false, part, part === 'state' ? 0 : 1);
  }

  /** Gives each missing field its default, at any depth, in place. */
  fillDefaults(part: PartName, value: object): void {
    fillDefaults(this.#parts[part].type, value);
  }

  /** The slow, full check, with the rules that do not stop a value from being sent. Returns a sentence with the field. */
  faultIn(state: object, players: object): string | undefined {
    let fault = this.#faultOf('state', state, 'state');
    for (const [id, player] of Object.entries(players))
      fault ??= this.#faultOf('player', player, `players.${id}`);
    return fault;
  }

  /** About how many bytes the state has, server-only fields included. It stops counting past `max`. */
  sizeOf(state: object, players: object, max: number): number {
    return sizeOf([state, players], max);
  }

  #faultOf(part: PartName, value: unknown, path: string): string | undefined {
    const { type, check, hasMaps } = this.#parts[part];
    try {
      // This comes first, since the check of the schema would follow a cycle for ever.
      assertFit(type, value, true, path, part === 'state' ? 0 : 1);
    } catch (error) {
      if (error instanceof StateError) return error.message;
      throw error;
    }
    // Most states pass as they are, which saves the copy.
    const faults = (hasMaps || check(value) ? check(asJson(value)) : undefined)?.map(
      ({ field, message }) => ({
        field: field ? `${path}.${field}` : path,
        message,
      }),
    );
    return faults && summarise(faults);
  }
}

/**
 * JSON Schema knows no Map, and no infinite number, which a server-only field may have. This puts plain objects and
 * the largest numbers in their place. It copies only what leads to one.
 */
function asJson(value: unknown): unknown {
  if (value instanceof Map) {
    const record = Object.create(null) as Record<string, unknown>;
    for (const [key, item] of value)
      if (item !== undefined && typeof key !== 'object') record[key as string] = asJson(item);
    return record;
  }
  if (isInfinite(value)) return Math.sign(value as number) * Number.MAX_VALUE;
  if (!Array.isArray(value) && !hasFields(value)) return value;
  const holder = value as Record<string, unknown>;
  let copy: Record<string, unknown> | undefined;
  for (const key of Object.keys(holder)) {
    const item = asJson(holder[key]);
    if (item !== holder[key])
      setOwn((copy ??= Array.isArray(value) ? (value.slice() as never) : { ...holder }), key, item);
  }
  return copy ?? value;
}

function assertFit(type: StateType, value: unknown, isStrict: boolean, path: string, depth: number): void {
  try {
    const misfit = new Fit().check(type, value, isStrict, depth);
    if (misfit) throw errorOf(misfit);
  } catch (error) {
    throw under(error, path);
  }
}

/** Throws a SetupError that starts with `where` and names the field. */
export function compileShape(given: GivenShape, schemas: Schemas, where: string): StateShape {
  try {
    const state = readPart('state', given.state ?? NO_FIELDS, schemas, where);
    const player = readPart('player', given.player ?? NO_FIELDS, schemas, where);
    return new StateShape(state, player, given.views);
  } catch (error) {
    throw error instanceof ShapeError ? new SetupError(`${where}: ${error.message}`) : error;
  }
}
