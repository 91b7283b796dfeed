import type { Layout, LayoutType } from '../../protocol/state/layout.js';

/** The parts of a type that have a name or a place of their own. */
function namedParts(type: LayoutType): (readonly [string, number])[] {
  if (type.type === 'object') return type.fields;
  const items = type.type === 'tuple' ? type.items : type.type === 'list' ? type.head : undefined;
  return (items ?? []).map((item, index) => [String(index), item]);
}

/** Says where a value has fields of the type `number`. It is built as it is used, since a type may contain itself. */
export class Motion {
  readonly isNumber: boolean;
  readonly hasParts: boolean;
  readonly #all: LayoutType[];
  /** The types that the value may have. */
  readonly #types: LayoutType[] = [];
  readonly #named = new Map<string, Motion | undefined>();
  #other: Motion | undefined;

  constructor(all: LayoutType[], types: LayoutType[]) {
    this.#all = all;
    for (const type of types)
      for (const each of type.type === 'union' ? type.branches.map((branch) => all[branch]!) : [type]) {
        if (!this.#types.includes(each)) this.#types.push(each);
        for (const [name] of namedParts(each)) this.#named.set(name, undefined);
      }
    const may = (name: string) => this.#types.some(({ type }) => type === name);
    this.isNumber = may('number') && !may('integer');
    this.hasParts = this.#named.size > 0 || may('list') || may('record');
  }

  partAt(key: string): Motion {
    if (!this.#named.has(key)) return (this.#other ??= this.#find(key));
    const part = this.#named.get(key) ?? this.#find(key);
    this.#named.set(key, part);
    return part;
  }

  #find(key: string): Motion {
    const indexes = this.#types.map(
      (type) => namedParts(type).find(([name]) => name === key)?.[1] ?? ('item' in type ? type.item : -1),
    );
    return new Motion(
      this.#all,
      indexes.filter((index) => index >= 0).map((index) => this.#all[index]!),
    );
  }
}

/** Returns the motion of `{ state, players }`. */
export function motionOf({ types, state, player, own = player }: Layout): Motion {
  const all = types.concat(
    { type: 'union', branches: [player, own] },
    { type: 'record', item: types.length },
  );
  const fields: [string, number][] = [
    ['state', state],
    ['players', types.length + 1],
  ];
  return new Motion(all, [{ type: 'object', fields }]);
}
