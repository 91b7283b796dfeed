import { StateError } from './faults.js';
import { type Entry, GONE, type RecordShadow } from './entries.js';

/** How many keys may have left at one place, for the keys after them to be found without a look-up. */
const LOOK_AHEAD = 2;

/** Turns the keys that a game names for one client into entries. Most are the same from tick to tick. */
export class NamedKeys {
  #keys: unknown[] = [];
  #found: (Entry | undefined)[] = [];
  /** The list before `found`, which is filled again, since a new one each time keeps the garbage collector busy. */
  #spare: (Entry | undefined)[] = [];
  #members = -1;

  /** Returns `undefined` if the entries are the same as last time. `members` changes when an entry comes or goes. */
  entriesOf(
    given: Iterable<unknown>,
    record: RecordShadow,
    members: number,
  ): (Entry | undefined)[] | undefined {
    const keys: unknown[] = Array.isArray(given) ? given : [...given];
    const oldKeys = this.#keys;
    if (members === this.#members && hasSameItems(keys, oldKeys)) return undefined;
    const oldFound = this.#found;
    const found = this.#spare;
    for (let index = 0, next = 0; index < keys.length; index++) {
      const key = keys[index];
      const inPlace = next < oldKeys.length && oldKeys[next] === key ? oldFound[next] : undefined;
      if (inPlace !== undefined && inPlace.position !== GONE) {
        found[index] = inPlace;
        next++;
        continue;
      }
      if (typeof key === 'object' && key !== null)
        throw new StateError(
          'A view must return the keys of its entries, and this one has returned an object',
        );
      const last = Math.min(next + LOOK_AHEAD, oldKeys.length - 1);
      let at = next;
      while (at <= last && oldKeys[at] !== key) at++;
      const known = at <= last ? oldFound[(next = at + 1) - 1] : undefined;
      found[index] = known && known.position !== GONE ? known : record.byKey.get(String(key));
    }
    if (found.length > keys.length) found.length = keys.length;
    this.#spare = oldFound;
    this.#keys = keys.slice();
    this.#members = members;
    return (this.#found = found);
  }
}

function hasSameItems(keys: unknown[], others: unknown[]): boolean {
  if (keys.length !== others.length) return false;
  for (let index = 0; index < keys.length; index++) if (keys[index] !== others[index]) return false;
  return true;
}
