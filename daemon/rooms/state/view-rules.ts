import { quote } from '../../../protocol/text.js';
import { ShapeError } from './read-schema.js';
import { type ObjectType, type RecordType, type StateType, branchesOf } from './types.js';

export type ViewRule = { radius: number; by: readonly [string, string] } | 'keys';

/** The names that lead from an object to one of its numbers. */
export type Steps = readonly string[];

export interface Radius {
  radius: number;
  inEntry: readonly [Steps, Steps];
  inPlayer: readonly [Steps, Steps];
}

export interface ViewedRecord {
  /** As the app wrote it. */
  path: string;
  steps: Steps;
  type: RecordType;
  /** It is `undefined` for a view that names its keys. */
  near: Radius | undefined;
}

export const PLAYERS = 'players';

/** Follows a path with dots through required fields. A field may have dots in its own name. */
function follow(type: StateType, path: string): { steps: string[]; type: StateType } | undefined {
  for (const field of 'fields' in type ? type.fields : []) {
    if (field.name === path) return { steps: [path], type: field.type };
    const rest = path.startsWith(`${field.name}.`) && follow(field.type, path.slice(field.name.length + 1));
    if (rest) return { steps: [field.name, ...rest.steps], type: rest.type };
  }
  return undefined;
}

function coordinates(
  type: StateType,
  by: readonly [string, string],
  owner: string,
  path: string,
): [Steps, Steps] {
  const stepsTo = (name: string) => {
    const found = branchesOf(type).map((branch) => follow(branch, name));
    if (
      found.length > 0 &&
      found.every((each) => each?.type.kind === 'number' || each?.type.kind === 'integer')
    )
      return found[0]!.steps;
    throw new ShapeError(
      `the view ${quote(path)} measures distance by ${quote(name)}, so ${owner} must have a required number of that name`,
    );
  };
  return [stepsTo(by[0]), stepsTo(by[1])];
}

/** `entry` and `player` have their hidden fields, since a view may go by those. */
export function radiusOf(
  rule: ViewRule,
  path: string,
  entry: StateType,
  player: StateType,
): Radius | undefined {
  if (rule === 'keys') return undefined;
  if (!(rule.radius > 0 && Number.isFinite(rule.radius)))
    throw new ShapeError(`the radius of the view ${quote(path)} must be a number above 0`);
  return {
    radius: rule.radius,
    inPlayer: coordinates(player, rule.by, '`player`', path),
    inEntry: coordinates(entry, rule.by, `each entry of ${path}`, path),
  };
}

/** Copies the objects on the way, since the same type may also stand in a place that has no view. */
function withView(type: StateType, [step, ...rest]: Steps): StateType {
  if (step === undefined) return { ...(type as RecordType), hasView: true };
  if (type.kind !== 'object')
    throw new ShapeError('a view cannot be inside a tuple; move its record to an object');
  const { fields } = type;
  const copy = fields.map((field) =>
    field.name === step ? { ...field, type: withView(field.type, rest) } : field,
  );
  return { ...type, fields: copy };
}

function pathsInOrder(type: StateType, wanted: Steps[]): Steps[] {
  if (wanted.some((steps) => steps.length === 0)) return [[]];
  return (wanted.length > 0 ? (type as ObjectType).fields : []).flatMap(({ name, type: inner }) => {
    const below = wanted.filter(([step]) => step === name).map((steps) => steps.slice(1));
    return pathsInOrder(inner, below).map((steps) => [name, ...steps]);
  });
}

/** Marks the records of the state that have a view, and lists them in the order of their fields. */
export function applyViews(
  rules: ReadonlyMap<string, ViewRule>,
  types: { state: StateType; seenState: StateType; player: StateType },
): { seenState: StateType; views: ViewedRecord[] } {
  let { seenState } = types;
  const views: ViewedRecord[] = [];
  for (const [path, rule] of rules) {
    if (path === PLAYERS) continue;
    const [whole, seen] = [follow(types.state, path), follow(types.seenState, path)];
    const view = `the view ${quote(path)}`;
    if (!whole) throw new ShapeError(`${view} must name 'players', or a required field of the state`);
    if (whole.type.kind !== 'record')
      throw new ShapeError(
        `${view} needs a record, as Type.Record or Type.Map makes, and one that is not optional`,
      );
    if (seen?.type.kind !== 'record') throw new ShapeError(`${view} is on a field that only the server sees`);
    seenState = withView(seenState, seen.steps);
    views.push({
      path,
      steps: seen.steps,
      type: seen.type,
      near: radiusOf(rule, path, whole.type.item, types.player),
    });
  }
  const order = pathsInOrder(
    seenState,
    views.map(({ steps }) => steps),
  );
  return { seenState, views: order.map((steps) => views.find((view) => view.path === steps.join('.'))!) };
}
