// Works out where each item of a list was before. In the result, NEW stands for an item that was not there.
import type { Codec } from './codec.js';

export const NEW = -1;

/** How far a list may have shifted, for that to be noticed by its values. */
const MAX_SHIFT = 64;

const isReference = (value: unknown) => typeof value === 'object' && value !== null;

/** Each item is taken to be where it was. */
export const inPlace = (length: number, before: number) =>
  Array.from({ length }, (_, index) => (index < before ? index : NEW));

/** Follows the game's own objects. Returns `undefined` if the two lists have none in common. */
export function movesByIdentity(items: unknown[], sources: unknown[]): number[] | undefined {
  const moves: number[] = [];
  let start = 0;
  while (start < items.length && start < sources.length && items[start] === sources[start])
    moves.push(start++);
  let isRelated = sources.some((source, index) => index < start && isReference(source));
  const places = new Map<unknown, number>();
  for (let index = sources.length - 1; index >= start; index--)
    if (isReference(sources[index])) places.set(sources[index], index);
  const taken = new Uint8Array(sources.length).fill(1, 0, start);
  for (let index = start; index < items.length; index++) {
    const from = places.get(items[index]);
    const isFound = from !== undefined && !taken[from];
    moves.push(isFound ? from : NEW);
    if (isFound) taken[from] = 1;
    isRelated ||= isFound;
  }
  // An object that has taken the place of another is most often a changed copy of it.
  for (let index = start, next = start; index < items.length; index++) {
    if (moves[index] === NEW && taken[next] === 0) taken[(moves[index] = next)] = 1;
    if (moves[index] !== NEW) next = moves[index]! + 1;
  }
  return isRelated ? moves : undefined;
}

/**
 * Notices by their values that items were put in or taken out at one place, or that a part has shifted, as a log does.
 * The first `start` items are known to be the same. Returns `undefined` if nothing seems to have moved.
 */
export function movesByValue(
  items: unknown[],
  shadows: unknown[],
  start: number,
  codec: Codec,
): number[] | undefined {
  let [end, oldEnd] = [items.length, shadows.length];
  while (end > start && oldEnd > start && codec.same(items[end - 1], shadows[oldEnd - 1]))
    [end, oldEnd] = [end - 1, oldEnd - 1];

  // A list of nearly equal items would be compared again for each shift, so the work has a bound.
  let comparisons = 2 * (end - start) + 2 * MAX_SHIFT;
  const hasShifted = (shift: number) => {
    const [first, last] = [Math.max(start, start - shift), Math.min(end, oldEnd - shift)];
    if (last - first <= Math.abs(shift)) return false;
    for (let index = first; index < last; index++)
      if (comparisons-- <= 0 || !codec.same(items[index], shadows[index + shift])) return false;
    return true;
  };
  let shift = 0;
  for (let size = 1; shift === 0 && size <= Math.min(MAX_SHIFT, end - start); size++)
    shift = hasShifted(size) ? size : hasShifted(-size) ? -size : 0;
  if (shift === 0 && items.length === shadows.length) return undefined;

  const moves: number[] = [];
  for (let index = 0; index < items.length; index++) {
    const shifted = index + shift >= start && index + shift < oldEnd ? index + shift : NEW;
    moves.push(index < start ? index : index < end ? shifted : index + oldEnd - end);
  }
  return moves;
}
