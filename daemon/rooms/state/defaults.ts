import { setOwn } from '../../../protocol/json.js';
import { MAX_STATE_DEPTH } from '../../../protocol/state/layout.js';
import { Fit, tagOf } from './branches.js';
import { hasFields, isOfKind } from './faults.js';
import { type StateType, type UnionType, fieldOf, itemTypeAt } from './types.js';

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
    for (const { name, byDefault } of branch.fields)
      if (fieldOf(copy, name) === undefined) setOwn(copy, name, byDefault);
    return !new Fit().check(branch, copy, isStrict, 0);
  };
  return (
    candidates.find((each) => fitsWithDefaults(each, true)) ??
    candidates.find((each) => fitsWithDefaults(each, false))
  );
}

/** Gives each missing field its default, at any depth. It passes over whatever does not fit the type. */
export function fillDefaults(root: StateType, whole: unknown): void {
  const done = new Map<StateType, Set<object>>();
  function fill(given: StateType, value: unknown, depth: number): void {
    if (typeof value !== 'object' || value === null || depth >= MAX_STATE_DEPTH) return;
    const type = given.kind === 'union' ? branchFor(given, value) : given;
    if (!type || !isOfKind(type, value) || done.get(type)?.has(value)) return;
    done.set(type, (done.get(type) ?? new Set<object>()).add(value));
    if (type.kind === 'list')
      (value as unknown[]).forEach((item, index) => fill(itemTypeAt(type, index), item, depth + 1));
    if (type.kind === 'record') for (const item of Object.values(value)) fill(type.item, item, depth + 1);
    if (type.kind !== 'object' && type.kind !== 'tuple') return;
    for (const { name, type: inner, byDefault } of type.fields) {
      if (byDefault !== undefined && fieldOf(value, name) === undefined)
        setOwn(value as Record<string, unknown>, name, structuredClone(byDefault));
      fill(inner, fieldOf(value, name), depth + 1);
    }
  }
  fill(root, whole, 0);
}
