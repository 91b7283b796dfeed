import { END } from '../../../protocol/state/layout.js';
import type { Codec } from './codec.js';
import { assertDepth, assertKind, under } from './faults.js';
import { NEW, inPlace, movesByIdentity, movesByValue } from './list-moves.js';
import { isOwnShadow } from './object-codec.js';
import { type ListType, branchesOf } from './types.js';
import type { StateWriter } from './writer.js';

interface ListShadow {
  items: unknown[];
  /** The game's own items at the last look, where the list follows them by identity. */
  sources: unknown[] | undefined;
}

export class ListCodec implements Codec<ListShadow> {
  readonly #type: ListType;
  readonly #head: Codec[];
  readonly #item: Codec;
  readonly #out: StateWriter;
  readonly #followsObjects: boolean;
  readonly #holdsOwnShadows: boolean;

  constructor(type: ListType, head: Codec[], item: Codec, out: StateWriter) {
    this.#type = type;
    this.#head = head;
    this.#item = item;
    this.#out = out;
    const hasObjects = branchesOf(type.item).some((branch) => 'fields' in branch || 'item' in branch);
    this.#followsObjects = head.length === 0 && hasObjects && !type.hidesItems;
    this.#holdsOwnShadows = head.length === 0 && isOwnShadow(type.item);
  }

  make(value: unknown, depth: number): ListShadow {
    assertKind(this.#type, value);
    assertDepth(depth);
    const list = value as unknown[];
    this.#out.spend(list.length);
    const items: unknown[] = [];
    for (let index = 0; index < list.length; index++) items.push(this.#makeItem(list, index, depth));
    return { items, sources: this.#followsObjects ? [...list] : undefined };
  }

  write({ items }: ListShadow): void {
    this.#out.varint(items.length);
    for (let index = 0; index < items.length; index++) this.#codecAt(index).write(items[index]);
  }

  same(value: unknown, { items }: ListShadow): boolean {
    return (
      Array.isArray(value) &&
      value.length === items.length &&
      this.#nextChange(value, items, 0) === items.length
    );
  }

  diff(value: unknown, shadow: ListShadow, depth: number): ListShadow {
    if (!Array.isArray(value)) assertKind(this.#type, value);
    const list = value as unknown[];
    const out = this.#out;
    const first = this.#nextChange(list, shadow.items, 0);
    const isSame = first === list.length && first === shadow.items.length;
    const hasSameSources = !shadow.sources || hasSameItems(list, shadow.sources);
    if (isSame && hasSameSources) return shadow;
    if (list.length > shadow.items.length) out.spend(list.length - shadow.items.length);

    let moves = isSame || (shadow.sources && hasSameSources) ? undefined : this.#movesIn(list, shadow, first);
    if (!hasSameSources) shadow.sources = [...list];
    if (isSame) return shadow;
    if (list.length === shadow.items.length && moves?.every((from, index) => from === index))
      moves = undefined;
    out.byte(moves ? 1 : 0);
    if (moves) shadow.items = this.#rearrange(list, shadow.items, moves, depth);

    const { items } = shadow;
    let index = moves ? this.#nextChange(list, items, 0) : first;
    try {
      for (let last = -1; index < items.length; index = this.#nextChange(list, items, index + 1)) {
        const start = out.at;
        out.varint(index - last);
        const afterGap = out.at;
        items[index] = this.#codecAt(index).diff(list[index], items[index], depth + 1);
        // A getter may have given another value this time.
        if (out.at === afterGap) out.at = start;
        else last = index;
      }
    } catch (error) {
      throw under(error, index);
    }
    out.byte(END);
    return shadow;
  }

  #codecAt(index: number): Codec {
    return index < this.#head.length ? this.#head[index]! : this.#item;
  }

  /** The index of the next item that differs from its shadow, or the length of the shorter list. */
  #nextChange(list: unknown[], items: unknown[], from: number): number {
    const length = Math.min(list.length, items.length);
    if (this.#head.length === 0 && this.#item.skipItems)
      return this.#item.skipItems(list, items, from, length);
    let index = from;
    if (this.#holdsOwnShadows) while (index < length && list[index] === items[index]) index++;
    else while (index < length && this.#codecAt(index).same(list[index], items[index])) index++;
    return index;
  }

  #movesIn(list: unknown[], { items, sources }: ListShadow, first: number): number[] | undefined {
    if (this.#head.length > 0) return inPlace(list.length, items.length);
    return (sources && movesByIdentity(list, sources)) ?? movesByValue(list, items, first, this.#item);
  }

  /** Writes the list as runs of old items and runs of new ones, and returns their shadows. */
  #rearrange(list: unknown[], old: unknown[], moves: number[], depth: number): unknown[] {
    const out = this.#out;
    const items: unknown[] = [];
    for (let start = 0, end = 1; start < moves.length; start = end++) {
      const from = moves[start]!;
      while (end < moves.length && moves[end] === (from === NEW ? NEW : from + end - start)) end++;
      out.varint((end - start) * 2 + (from === NEW ? 1 : 0));
      if (from !== NEW) out.varint(from);
      for (let index = start; index < end; index++) {
        items.push(from === NEW ? this.#makeItem(list, index, depth) : old[moves[index]!]);
        if (from === NEW) this.#codecAt(index).write(items[index]);
      }
    }
    out.byte(END);
    return items;
  }

  #makeItem(list: unknown[], index: number, depth: number): unknown {
    try {
      return this.#codecAt(index).make(list[index], depth + 1);
    } catch (error) {
      throw under(error, index);
    }
  }
}

function hasSameItems(list: unknown[], other: unknown[]): boolean {
  if (list.length !== other.length) return false;
  for (let index = 0; index < list.length; index++) if (list[index] !== other[index]) return false;
  return true;
}
