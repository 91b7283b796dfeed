import type { RoomDescription } from '../../../protocol/contract.js';
import { isObject } from '../../../protocol/json.js';
import { type JsonSchema, type Subschema, resolveRef, visit } from '../../schema/pointers.js';

/** Returns a copy of a schema without the hidden fields. It has no defaults, since the daemon has filled them in. */
function asSeen(schema: Subschema, hiddenAs: string[]): Subschema {
  if (!isObject(schema)) return schema;
  const root = JSON.parse(JSON.stringify(schema)) as JsonSchema;
  const isHidden = (field: Subschema | undefined, passed = new Set<unknown>()): boolean =>
    isObject(field) &&
    !passed.has(field) &&
    (hiddenAs.includes(field.visible as string) ||
      (field.$ref !== undefined && isHidden(resolveRef(root, field.$ref), passed.add(field))));
  visit(root, (part) => {
    delete part.default;
    for (const [name, field] of Object.entries(part.properties ?? {}))
      if (isHidden(field)) delete part.properties![name];
  });
  return root;
}

/** The schemas of what a client reads in a room. */
export function schemasSeenIn({ state, player }: RoomDescription) {
  return {
    state: asSeen(state, ['server', 'owner']),
    player: asSeen(player, ['server', 'owner']),
    me: asSeen(player, ['server']),
  };
}
