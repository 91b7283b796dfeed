import type { Layout, LayoutType } from '../../../protocol/state/layout.js';
import type { StateType } from './types.js';

/** Writes the types that clients see as JSON. */
export function layoutOf(state: StateType, player: StateType, own: StateType | undefined): Layout {
  const types: LayoutType[] = [];
  const indexes = new Map<StateType | string, number>();

  function describe(type: StateType): LayoutType {
    switch (type.kind) {
      case 'integer':
      case 'number':
        return type.step ? { type: type.kind, step: [...type.step] } : { type: type.kind };
      case 'enum':
        return { type: 'enum', values: type.values };
      case 'object':
        return { type: 'object', fields: type.fields.map((field) => [field.name, indexOf(field.type)]) };
      case 'tuple':
        return { type: 'tuple', items: type.fields.map((field) => indexOf(field.type)) };
      case 'list':
        return {
          type: 'list',
          item: indexOf(type.item),
          ...(type.head.length > 0 && { head: type.head.map(indexOf) }),
        };
      case 'record':
        return { type: 'record', item: indexOf(type.item), ...(type.hasView && { view: true }) };
      case 'union':
        return { type: 'union', branches: type.branches.map(indexOf) };
      default:
        return { type: type.kind };
    }
  }

  function indexOf(type: StateType): number {
    // Equal numbers, texts and enums share one entry.
    const key =
      'fields' in type || 'item' in type || 'branches' in type ? type : JSON.stringify(describe(type));
    let index = indexes.get(key);
    if (index === undefined) {
      indexes.set(key, (index = indexes.size));
      types[index] = describe(type);
    }
    return index;
  }

  return { state: indexOf(state), player: indexOf(player), ...(own && { own: indexOf(own) }), types };
}
