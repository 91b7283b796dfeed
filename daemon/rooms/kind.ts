import { isObject } from '../../protocol/json.js';
import type { RoomTerms } from '../../protocol/rooms.js';
import { quote } from '../../protocol/text.js';
import type { GivenView, RoomDefinition } from '../api/room-definition.js';
import { SetupError, checkKeys } from '../base/setup-error.js';
import { type Config, parseAs } from '../config/config.js';
import { reachableFrom } from '../schema/pointers.js';
import type { InputCheck, OutputCheck, Schemas } from '../schema/schemas.js';
import { type MatchRules, compileMatch } from './matching/rules.js';
import { type StateShape, type ViewRule, compileShape } from './state/shape.js';

const OPTIONS = [
  'params',
  'state',
  'player',
  'input',
  'seats',
  'tickRate',
  'hold',
  'keepEmpty',
  'listed',
  'match',
  'checkpoint',
  'description',
];
const METHOD_OPTIONS = [
  'input',
  'output',
  'protobuf',
  'description',
  'timeout',
  'rateLimit',
  'internal',
  'transactional',
];
const MAX_SEATS = 10_000;
const MAX_TICK_RATE = 240;
/** A room that does not tick takes inputs as often as one with this rate. */
const RESTING_TICK_RATE = 10;

/** A kind of room, checked and compiled. A reload gives each running room a new one. */
export interface RoomKind extends Omit<RoomDefinition, 'kind'> {
  readonly name: string;
  readonly seats: number;
  /** It is 0 if the room does not tick. */
  readonly tickRate: number;
  readonly hold: number;
  readonly keepEmpty: number;
  /** It is `Infinity` if the room is never saved for a crash. */
  readonly checkpoint: number;
  readonly match: MatchRules | undefined;
  readonly shape: StateShape;
  readonly terms: RoomTerms;
  readonly checkParams: InputCheck | undefined;
  readonly checkInput: InputCheck | undefined;
  readonly pushChecks: ReadonlyMap<string, OutputCheck>;
  /** The pushes whose schema has a field that only its owner may see. */
  readonly ownersPushes: ReadonlySet<string>;
}

export function compileKinds(
  rooms: readonly RoomDefinition[],
  schemas: Schemas,
  config: Config,
): Map<string, RoomKind> {
  const kinds = new Map<string, RoomKind>();
  for (const room of rooms) {
    if (kinds.has(room.kind))
      throw new SetupError(`The room ${quote(room.kind)} is declared twice; rename or remove one`);
    kinds.set(room.kind, compileKind(room, schemas, config));
  }
  return kinds;
}

function compileKind({ kind: name, ...room }: RoomDefinition, schemas: Schemas, config: Config): RoomKind {
  const where = `The room ${quote(name)}`;
  checkKeys(room.options, OPTIONS, where);
  const { params, state, player, input, seats = 16, tickRate, hold = '30s', keepEmpty = 0 } = room.options;
  const { checkpoint = '1s', match } = room.options;
  if (!Number.isInteger(seats) || seats < 1 || seats > MAX_SEATS)
    throw new SetupError(`${where}: seats must be a whole number from 1 to ${MAX_SEATS}`);
  if (
    tickRate !== undefined &&
    !(typeof tickRate === 'number' && tickRate >= 0.1 && tickRate <= MAX_TICK_RATE)
  )
    throw new SetupError(`${where}: tickRate must be a number from 0.1 to ${MAX_TICK_RATE}`);
  if (room.hooks.onTick && !tickRate)
    throw new SetupError(`${where} has onTick, which never runs without the option tickRate`);
  if (room.hooks.onMatch && match === undefined)
    throw new SetupError(`${where} has onMatch, which never runs without the option match`);
  if (typeof (room.options.listed ?? false) !== 'boolean')
    throw new SetupError(`${where}: listed must be true or false`);
  for (const [method, { options }] of room.methods)
    checkKeys(options, METHOD_OPTIONS, `${where}: the method ${quote(method)}`);

  const views = new Map([...room.views].map(([path, view]) => [path, ruleOf(view, path, where)]));
  const shape = compileShape({ state, player, views }, schemas, where);
  if (!room.hooks.onCreate) checkDefaults(shape, 'state', `${where} needs onCreate, to give the first state`);
  if (!room.hooks.onJoin) checkDefaults(shape, 'player', `${where} needs onJoin, to give a player's state`);
  // Two inputs in a tick keep the newest one fresh. Half of the limit leaves room for bursts on a bad link.
  const inputRate = Math.min(2 * Math.max(tickRate ?? 0, RESTING_TICK_RATE), config.maxInputRate / 2);
  const lasting = (value: unknown, option: string) =>
    value === Infinity ? Infinity : (parseAs('duration', value, `${where}: ${option}`) as number);
  return {
    ...room,
    name,
    seats,
    tickRate: tickRate ?? 0,
    hold: lasting(hold, 'hold'),
    keepEmpty: lasting(keepEmpty, 'keepEmpty'),
    checkpoint:
      checkpoint === false ? Infinity : (parseAs('timeout', checkpoint, `${where}: checkpoint`) as number),
    match: match === undefined ? undefined : compileMatch(match, seats, where),
    shape,
    terms: {
      layout: shape.layout,
      tickRate: tickRate ?? 0,
      inputInterval: input && Math.ceil(1000 / inputRate),
    },
    checkParams: params && schemas.compile(params, `${where}: params`),
    checkInput: input && schemas.compile(input, `${where}: input`),
    pushChecks: compilePushes(room.pushes, schemas, where, config.checkOutput),
    ownersPushes: findOwnersPushes(room.pushes, schemas, where),
  };
}

function ruleOf(view: GivenView, path: string, room: string): ViewRule {
  if (typeof view === 'function') return 'keys';
  const where = `${room}: the view ${quote(path)}`;
  if (!isObject(view)) throw new SetupError(`${where} needs a function, or options such as { radius: 30 }`);
  checkKeys(view, ['radius', 'by'], where);
  const { radius, by = ['x', 'y'] } = view;
  if (!Number.isFinite(radius) || radius <= 0)
    throw new SetupError(`${where}: radius must be a number above 0`);
  if (!Array.isArray(by) || by.length !== 2 || by.some((field) => typeof field !== 'string'))
    throw new SetupError(`${where}: by must name two fields, such as ['x', 'z']`);
  return { radius, by: by as [string, string] };
}

function checkDefaults(shape: StateShape, part: 'state' | 'player', remedy: string): void {
  const value = {};
  shape.fillDefaults(part, value);
  try {
    shape.assertFits(part, value);
  } catch (error) {
    throw new SetupError(`${remedy}: ${(error as Error).message}`);
  }
}

function compilePushes(pushes: RoomDefinition['pushes'], schemas: Schemas, room: string, isOn: boolean) {
  const checks = new Map<string, OutputCheck>();
  for (const [name, options] of pushes) {
    const where = `${room}: the push ${quote(name)}`;
    checkKeys(options, ['schema', 'description'], where);
    const check = options.schema && schemas.compileOutput(options.schema, `${where}: schema`, where);
    if (check && isOn) checks.set(name, check);
  }
  return checks;
}

function findOwnersPushes(pushes: RoomDefinition['pushes'], schemas: Schemas, room: string): Set<string> {
  const found = new Set<string>();
  for (const [name, { schema }] of pushes) {
    const root = schema && schemas.bundleOrExplain(schema, `${room}: the push ${quote(name)}: schema`);
    if (root && [...reachableFrom(root, [root])].some(({ visible }) => visible === 'owner')) found.add(name);
  }
  return found;
}
