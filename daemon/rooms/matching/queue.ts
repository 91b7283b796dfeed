import { type Entry, type Group, byMerit, entriesIn, groupsFrom, reachOf } from './groups.js';
import type { MatchRules } from './rules.js';

const comesBefore = (a: Entry, b: Entry) =>
  a.rating < b.rating || (a.rating === b.rating && a.since < b.since);

/** Those who wait with the same params, sorted by rating. A change costs a look at its neighbours only. */
export class Queue<Each extends Entry> {
  /** No group may start before this, unless the queue changes. */
  due = Infinity;
  readonly #line: Each[] = [];
  /** The entries around which something has changed since the last search. They may have left. */
  #changed: Each[] = [];
  #players = 0;

  add(entry: Each): void {
    this.#line.splice(this.#pastEquals(this.#placeOf(entry), entry), 0, entry);
    this.#players += entry.size;
    this.#changed.push(entry);
  }

  remove(entry: Each): void {
    const at = this.#line.indexOf(entry, this.#placeOf(entry));
    if (at < 0) return;
    this.#line.splice(at, 1);
    this.#players -= entry.size;
    this.#changed.push(entry);
  }

  /** Takes out the groups that may start. It looks near the changes, or with `isWhole` everywhere. */
  takeGroups(rules: MatchRules, now: number, isWhole: boolean): Each[][] {
    const taken: Each[][] = [];
    if (isWhole) this.due = Infinity;
    for (let looksAtAll = isWhole; looksAtAll || this.#changed.length > 0; looksAtAll = false) {
      const starts = looksAtAll ? this.#line.keys() : this.#nearChanges(reachOf(rules));
      this.#changed = [];
      if (this.#players < rules.min) break;
      const found: Group<Each>[] = [];
      for (const start of starts) {
        const { ready, next } = groupsFrom(this.#line, start, rules, now);
        if (ready) found.push(ready);
        this.due = Math.min(this.due, next);
      }
      const used = new Set<Each>();
      let size = 0;
      for (const group of found.sort(byMerit)) {
        // A smaller group waits for the next round, since those who are left may make a fuller one.
        if (group.size < size) break;
        size = group.size;
        const entries = entriesIn(group);
        if (entries.some((entry) => used.has(entry))) continue;
        for (const entry of entries) used.add(entry);
        taken.push(entries);
      }
      for (const entry of used) this.remove(entry);
      for (const group of found) if (!used.has(group.last)) this.#changed.push(group.last);
    }
    return taken;
  }

  #nearChanges(reach: number): Set<number> {
    const starts = new Set<number>();
    for (const entry of this.#changed) {
      const near = this.#placeOf(entry);
      const at = Math.min(this.#pastEquals(near, entry), this.#line.length - 1);
      for (let start = Math.max(near - reach + 1, 0); start <= at; start++) starts.add(start);
    }
    return starts;
  }

  #pastEquals(from: number, entry: Entry): number {
    let at = from;
    while (at < this.#line.length && !comesBefore(entry, this.#line[at]!)) at++;
    return at;
  }

  /** The first place whose entry does not come before this one. */
  #placeOf(entry: Entry): number {
    let [low, high] = [0, this.#line.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (comesBefore(this.#line[middle]!, entry)) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
