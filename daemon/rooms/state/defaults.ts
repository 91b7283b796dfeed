import { setOwn } from '../../../protocol/json.js';
import { MAX_STATE_DEPTH } from '../../../protocol/state/layout.js';
import { Fit, tagOf } from './branches.js';
import { hasFields, isOfKind, pairsOf } from './faults.js';
import { type RecordType, type StateType, type UnionType, branchesOf, fieldOf, itemTypeAt } from './types.js';

/** The value may lack fields that have a default, so it need not fit its branch yet. */
function branchFor(union: UnionType, value: object): StateType | undefined {
  const tag = hasFields(value) && tagOf(union);
  if (tag && fieldOf(value, tag.name) !== undefined)
    return union.branches[tag.branches.get(fieldOf(value, tag.name)) ?? -1];
  const candidates = union.branches.filter((branch) => isOfKind(branch, value));
  if (candidates.length === 1) return candidates[0];
  const fitsWithDefaults = (branch: StateType, isStrict: boolean) => {
    if (branch.kind !== 'object') return !new Fit().check(branch, value, isStrict, 0);
    const copy = { ...value };
    for (const { name, type, byDefault } of branch.fields) {
      const field = fieldOf(copy, name);
      setOwn(copy, name, asMapIfWanted(type, field === undefined ? byDefault : field));
    }
    return !new Fit().check(branch, copy, isStrict, 0);
  };
  return (
    candidates.find((each) => fitsWithDefaults(each, true)) ??
    candidates.find((each) => fitsWithDefaults(each, false))
  );
}

/** A default is written as a plain object, and so is the state from before a record became a `Type.Map`. */
function asMapIfWanted(type: StateType, value: unknown): unknown {
  const map = branchesOf(type).find((branch) => branch.kind === 'record' && branch.mapKeys);
  if (!map || !hasFields(value) || isOfKind(type, value)) return value;
  const isNumber = (key: string) => (map as RecordType).mapKeys === 'integer' && String(Number(key)) === key;
  return new Map(Object.entries(value).map(([key, item]) => [isNumber(key) ? Number(key) : key, item]));
}

/** Gives each missing field its default, at any depth. It passes over whatever does not fit the type. */
export function fillDefaults(root: StateType, whole: unknown): void {
  const done = new Map<StateType, Set<object>>();
  function fill(given: StateType, value: unknown, depth: number): void {
    if (typeof value !== 'object' || value === null || depth >= MAX_STATE_DEPTH) return;
    const type = given.kind === 'union' ? branchFor(given, value) : given;
    if (!type || !isOfKind(type, value) || done.get(type)?.has(value)) return;
    done.set(type, (done.get(type) ?? new Set<object>()).add(value));
    function fillPart(key: unknown, inner: StateType, old: unknown, byDefault?: unknown): void {
      const part = asMapIfWanted(inner, old === undefined ? byDefault && structuredClone(byDefault) : old);
      if (!Object.is(part, old)) {
        if (value instanceof Map) value.set(key, part);
        else setOwn(value as Record<string, unknown>, String(key), part);
      }
      fill(inner, part, depth + 1);
    }
    if (type.kind === 'list')
      (value as unknown[]).forEach((item, index) => fillPart(index, itemTypeAt(type, index), item));
    if (type.kind === 'record') for (const [key, item] of pairsOf(value)) fillPart(key, type.item, item);
    if (type.kind === 'object' || type.kind === 'tuple')
      for (const { name, type: inner, byDefault } of type.fields)
        fillPart(name, inner, fieldOf(value, name), byDefault);
  }
  fill(root, whole, 0);
}
