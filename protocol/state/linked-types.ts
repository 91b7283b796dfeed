import { ProtocolError } from '../errors.js';
import { isObject } from '../json.js';

export const INTEGER = 0;
export const STEPPED = 1;
export const EXACT = 2;
export const BOOLEAN = 3;
export const TEXT = 4;
export const ENUM = 5;
export const ABSENT = 6;
// A value of this kind or a later one is kept in a `Part`.
export const BYTES = 7;
export const JSON_TEXT = 8;
export const UNION = 9;
export const OBJECT = 10;
export const TUPLE = 11;
export const LIST = 12;
export const RECORD = 13;

/** A type of a layout, checked, and linked to the types within it. All kinds have one form, which keeps reading quick. */
export class LinkedType {
  kind = ABSENT;
  units = 1;
  scale = 1;
  /** The fields, the branches, or the first items of a list. */
  within: LinkedType[] = [];
  /** The key of each field in its object or tuple. */
  names: (string | number)[] = [];
  positions = new Map<string | number, number>();
  item: LinkedType = this;
  values: unknown[] = [];
  hasView = false;
  /** Whether this is a record, or has one at any depth. */
  hasRecords = false;
}

export interface LinkedLayout {
  state: LinkedType;
  players: LinkedType;
  own: LinkedType | undefined;
}

function need(isTrue: boolean): asserts isTrue {
  if (!isTrue) throw new ProtocolError("The layout of a room's state is not valid");
}

function listOf(given: unknown): unknown[] {
  need(Array.isArray(given));
  return given;
}

const isStepPart = (given: unknown): given is number =>
  typeof given === 'number' && given > 0 && given < Infinity;

const PLAIN_KINDS = new Map<unknown, number>([
  ['boolean', BOOLEAN],
  ['text', TEXT],
  ['absent', ABSENT],
  ['bytes', BYTES],
  ['json', JSON_TEXT],
]);

function fill(type: LinkedType, given: unknown, typeAt: (index: unknown) => LinkedType): void {
  need(isObject(given));
  switch (given.type) {
    case 'integer':
    case 'number': {
      type.kind = given.step !== undefined ? STEPPED : given.type === 'integer' ? INTEGER : EXACT;
      const [units, scale] = listOf(given.step ?? [1, 1]);
      need(isStepPart(units) && isStepPart(scale));
      type.units = units;
      type.scale = scale;
      break;
    }
    case 'enum':
      type.kind = ENUM;
      type.values = listOf(given.values);
      need(type.values.every((value) => value === null || typeof value !== 'object'));
      break;
    case 'object':
      type.kind = OBJECT;
      for (const field of listOf(given.fields)) {
        const [name, index] = listOf(field);
        need(typeof name === 'string' && !type.positions.has(name));
        type.positions.set(name, type.names.push(name) - 1);
        type.within.push(typeAt(index));
      }
      break;
    case 'tuple':
      type.kind = TUPLE;
      type.within = listOf(given.items).map(typeAt);
      type.within.forEach((_item, index) => type.positions.set(index, type.names.push(index) - 1));
      break;
    case 'list':
      type.kind = LIST;
      type.item = typeAt(given.item);
      type.within = listOf(given.head ?? []).map(typeAt);
      break;
    case 'record':
      type.kind = RECORD;
      type.item = typeAt(given.item);
      type.hasView = given.view === true;
      break;
    case 'union':
      type.kind = UNION;
      type.within = listOf(given.branches).map(typeAt);
      break;
    default:
      need(PLAIN_KINDS.has(given.type));
      type.kind = PLAIN_KINDS.get(given.type)!;
  }
}

function markRecords(types: LinkedType[]): void {
  const users = new Map(types.map((type) => [type, [] as LinkedType[]]));
  for (const type of types) for (const inner of type.within.concat(type.item)) users.get(inner)!.push(type);
  const waiting = types.filter((type) => type.kind === RECORD);
  for (let type = waiting.pop(); type; type = waiting.pop()) {
    if (type.hasRecords) continue;
    type.hasRecords = true;
    for (const user of users.get(type)!) waiting.push(user);
  }
}

/** Throws a ProtocolError for anything but a layout. */
export function linkLayout(layout: unknown): LinkedLayout {
  need(isObject(layout));
  const given = listOf(layout.types);
  const types = given.map(() => new LinkedType());
  const typeAt = (index: unknown) => {
    need(typeof index === 'number' && types[index] !== undefined);
    return types[index];
  };
  types.forEach((type, index) => fill(type, given[index], typeAt));
  need(types.every((type) => type.kind !== UNION || type.within.every((branch) => branch.kind !== UNION)));

  const players = new LinkedType();
  players.kind = RECORD;
  players.item = typeAt(layout.player);
  markRecords(types.concat(players));
  const state = typeAt(layout.state);
  const own = layout.own === undefined ? undefined : typeAt(layout.own);
  need((state.kind === OBJECT || state.kind === RECORD) && players.item.kind === OBJECT);
  need(own === undefined || own.kind === OBJECT);
  // The owner's fields become a part of its player.
  if (own?.hasRecords) players.item.hasRecords = true;
  return { state, players, own };
}
