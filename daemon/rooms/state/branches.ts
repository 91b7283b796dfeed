// Checks whole values against their types, and decides which branch of a union a value is of.
import { MAX_STATE_DEPTH } from '../../../protocol/state/layout.js';
import {
  StateError,
  TOO_DEEP,
  hasFields,
  isOfKind,
  keyProblem,
  pairsOf,
  problemWith,
  wrongKind,
} from './faults.js';
import { jsonOf } from './json-values.js';
import { type ObjectType, type StateType, type UnionType, fieldOf, itemTypeAt } from './types.js';

/** One object in many places is checked for each, so a small value could take for ever. */
const MAX_STEPS = 4_000_000;

export interface Tag {
  name: string;
  /** The index of the branch for each value of the tag. */
  branches: Map<unknown, number>;
}

const tags = new WeakMap<UnionType, Tag | undefined>();

/** The field, such as `kind`, whose value tells all the objects of a union apart. */
export function tagOf(union: UnionType): Tag | undefined {
  if (!tags.has(union)) tags.set(union, findTag(union));
  return tags.get(union);
}

function findTag({ branches: all }: UnionType): Tag | undefined {
  const objects = all.filter((branch): branch is ObjectType => branch.kind === 'object');
  if (objects.length < 2 || all.some(({ kind }) => kind === 'record' || kind === 'json')) return undefined;
  for (const { name } of objects[0]!.fields) {
    const branches = new Map<unknown, number>();
    const tellsApart = objects.every((object) => {
      const field = object.fields.find((each) => each.name === name);
      if (field?.type.kind !== 'enum' || field.visible) return false;
      return field.type.values.every(
        (value) => !branches.has(value) && branches.set(value, all.indexOf(object)),
      );
    });
    if (tellsApart) return { name, branches };
  }
  return undefined;
}

/** The steps are in reverse order. Most misfits only rule out a branch, so they are cheaper than an error. */
export interface Misfit {
  problem: string;
  steps: (string | number)[];
}

const misfit = (problem: string, ...steps: string[]): Misfit => ({ problem, steps });

export const errorOf = ({ problem, steps }: Misfit) =>
  steps.reduce((error: StateError, step) => error.under(step), new StateError(problem));

/** Checks values against types. Use an instance for one value, since it remembers what it has seen. */
export class Fit {
  #steps = 0;
  /** How many server-only fields the value that is being checked is in. */
  #unsent = 0;
  #tried: Map<unknown, Map<StateType, (boolean | undefined)[]>> | undefined;

  /** Returns the index of the value's branch, or why it has none. The value may still fail within that branch. */
  branch(union: UnionType, value: unknown, depth: number): number | Misfit {
    const tag = hasFields(value) && tagOf(union);
    if (tag) {
      const given = fieldOf(value, tag.name);
      return tag.branches.get(given) ?? misfit(wrongKind({ kind: 'enum', values: [] }, given), tag.name);
    }
    const candidates = union.branches.filter((branch) => isOfKind(branch, value));
    // A branch that has all the fields of the value is better than one that would leave some out.
    const chosen =
      candidates.length === 1
        ? candidates[0]
        : (candidates.find((branch) => this.#fits(branch, value, true, depth)) ??
          candidates.find((branch) => this.#fits(branch, value, false, depth)));
    if (chosen) return union.branches.indexOf(chosen);
    const wanted = union.branches.filter(({ kind }) => kind !== 'absent');
    return misfit(wrongKind(wanted.length === 1 ? wanted[0]! : union, value));
  }

  /** With `isStrict`, a field that the schema lacks is a misfit too. */
  check(type: StateType, value: unknown, isStrict: boolean, depth: number): Misfit | undefined {
    if (++this.#steps > MAX_STEPS) throw new StateError(`has more than ${MAX_STEPS} values`);
    if (this.#unsent > 0 && isInfinite(value) && takesFractions(type)) return undefined;
    if (type.kind === 'union') {
      const index = this.branch(type, value, depth);
      return typeof index === 'number' ? this.check(type.branches[index]!, value, isStrict, depth) : index;
    }
    const problem = problemWith(type, value);
    if (problem !== undefined) return misfit(problem);
    if (type.kind === 'json') return jsonMisfit(value);
    if (!('fields' in type || 'item' in type)) return undefined;
    if (depth >= MAX_STATE_DEPTH) return misfit(TOO_DEEP);
    let found: Misfit | undefined;
    const fails = (step: string | number, inner: StateType, item: unknown) =>
      (found = this.check(inner, item, isStrict, depth + 1))?.steps.push(step);
    const holder = value as Record<string, unknown>;
    if (type.kind === 'list') {
      for (const [index, item] of (value as unknown[]).entries())
        if (fails(index, itemTypeAt(type, index), item)) break;
    } else if (type.kind === 'record') {
      const [stray] = isStrict && holder.constructor === Map ? Object.keys(holder) : [];
      if (stray !== undefined)
        return misfit('is not an entry of the Map, so no client gets it; use set(key, value)', stray);
      for (const [key, item] of pairsOf(holder)) {
        if (item === undefined) continue;
        const badKey = keyProblem(type, key);
        if (badKey !== undefined) return misfit(badKey);
        if (fails(key as string | number, type.item, item)) break;
      }
    } else {
      const extra = isStrict && type.kind === 'object' ? extraField(type, holder) : undefined;
      if (extra !== undefined) return misfit('is not in the schema, so no client gets it', extra);
      for (const field of type.fields) {
        if (field.visible === 'server') this.#unsent++;
        fails(field.name, field.type, fieldOf(holder, field.name));
        if (field.visible === 'server') this.#unsent--;
        if (found) break;
      }
    }
    return found;
  }

  /** Each branch of a recursive union would check the same children again, which doubles the work at each level. */
  #fits(type: StateType, value: unknown, isStrict: boolean, depth: number): boolean {
    this.#tried ??= new Map();
    if (!this.#tried.has(value)) this.#tried.set(value, new Map());
    const byType = this.#tried.get(value)!;
    if (!byType.has(type)) byType.set(type, []);
    const outcomes = byType.get(type)!;
    return (outcomes[+isStrict] ??= !this.check(type, value, isStrict, depth));
  }
}

export const isInfinite = (value: unknown): boolean => value === Infinity || value === -Infinity;

const takesFractions = (type: StateType): boolean =>
  type.kind === 'number' || (type.kind === 'union' && type.branches.some(takesFractions));

function extraField({ fields, unseen }: ObjectType, value: Record<string, unknown>): string | undefined {
  const keys = Object.keys(value);
  return keys.find(
    (key, index) =>
      fields[index]?.name !== key &&
      value[key] !== undefined &&
      !unseen?.has(key) &&
      !fields.some(({ name }) => name === key),
  );
}

function jsonMisfit(value: unknown): Misfit | undefined {
  try {
    jsonOf(value);
    return undefined;
  } catch (error) {
    if (!(error instanceof StateError)) throw error;
    return { problem: error.problem, steps: [...error.steps] };
  }
}
