// Finds the players who can share a match. It knows nothing of sessions, nodes or clocks.
import type { MatchRules } from './rules.js';

/** A search looks this far beyond `seats` entries, past parties that do not fit. */
const EXTRA_REACH = 16;

/** One player, or a whole party. */
export interface Entry {
  readonly rating: number;
  readonly size: number;
  /** When it began to wait. */
  readonly since: number;
}

/** Some entries, as the last of them and the group before it. */
export interface Group<Each extends Entry> {
  readonly last: Each;
  readonly before: Group<Each> | undefined;
  readonly size: number;
  /** When the one who has waited longest began. */
  readonly since: number;
  /** From the lowest rating to the highest. */
  readonly range: number;
}

export const reachOf = ({ seats }: MatchRules) => seats + EXTRA_REACH;

export function entriesIn<Each extends Entry>(group: Group<Each>): Each[] {
  const entries: Each[] = [];
  for (let link: Group<Each> | undefined = group; link; link = link.before) entries.push(link.last);
  return entries;
}

/** When a group may start. The spread is that of the longest wait in it, so that nobody waits for ever. */
function dueOf({ size, since, range }: Group<Entry>, rules: MatchRules): number {
  if (size < rules.min || range > rules.maxSpread) return Infinity;
  const widening = range <= rules.spread ? 0 : ((range - rules.spread) / rules.widen) * 1000;
  return since + Math.max(widening, size < rules.seats ? rules.wait : 0);
}

/** Fuller matches come first, then longer waits, then closer ratings. */
export const byMerit = (a: Group<Entry>, b: Group<Entry>) =>
  b.size - a.size || a.since - b.since || a.range - b.range;

/**
 * Looks at the groups whose lowest rating is that of `line[start]`, in a line that is sorted by rating.
 * `ready` is the largest that may start now, and `next` is when another may.
 */
export function groupsFrom<Each extends Entry>(
  line: readonly Each[],
  start: number,
  rules: MatchRules,
  now: number,
): { ready: Group<Each> | undefined; next: number } {
  const first = line[start]!;
  const end = Math.min(line.length, start + reachOf(rules));
  /** The closest group of each size. Parties cannot be split, so the largest is not always the one to add to. */
  const bySize: Group<Each>[] = [];
  let ready: Group<Each> | undefined;
  let next = Infinity;
  let lowestGap = first.size;
  const note = (group: Group<Each>) => {
    const due = dueOf(group, rules);
    bySize[group.size] = group;
    while (bySize[lowestGap]) lowestGap++;
    if (due > now) next = Math.min(next, due);
    else if (group.size > (ready?.size ?? 0)) ready = group;
  };
  note({ last: first, before: undefined, size: first.size, since: first.since, range: 0 });
  for (let at = start + 1; at < end && !bySize[rules.seats]; at++) {
    const last = line[at]!;
    const range = last.rating - first.rating;
    for (let size = Math.min(rules.seats, bySize.length - 1 + last.size); size >= lowestGap; size--) {
      const before = size > last.size && !bySize[size] ? bySize[size - last.size] : undefined;
      if (before) note({ last, before, size, since: Math.min(before.since, last.since), range });
    }
  }
  return { ready, next };
}
