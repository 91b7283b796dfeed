import { getOwn, isObject, setOwn } from '../../../protocol/json.js';
import { type JsonSchema, leadingTo, reachableFrom, visit } from '../../schema/pointers.js';
import type { HiddenField } from './read-schema.js';

/** Turns a bundled schema into what `sys.describe` may show, in place. Each field for the owner says so itself. */
export function describedForm(root: JsonSchema, hidden: HiddenField[]): JsonSchema {
  const holders = new Set(hidden.filter(({ visible }) => visible === 'server').map(({ holder }) => holder));
  // The default of a whole object would show the fields that are left out.
  for (const part of leadingTo(root, (each) => holders.has(each)))
    for (const keyword of ['default', 'examples', 'example']) Reflect.deleteProperty(part, keyword);

  const secrets = new Set<string>();
  for (const { holder, name, visible } of hidden) {
    const field = getOwn(holder.properties!, name);
    if (visible === 'server') {
      Reflect.deleteProperty(holder.properties!, name);
      secrets.add(name);
    } else if (field !== undefined)
      setOwn(holder.properties!, name, { ...(isObject(field) && field), visible });
  }
  visit(root, (part) => {
    const isDeclared = (name: string) => part.properties && Object.hasOwn(part.properties, name);
    part.required &&= part.required.filter((name) => !secrets.has(name) || isDeclared(name));
    if (!part.required) delete part.required;
  });

  const inUse = reachableFrom(root, [root]);
  visit(root, (part) => {
    for (const definitions of [part.definitions, part.$defs]) {
      if (!isObject(definitions)) continue;
      for (const [name, definition] of Object.entries(definitions)) {
        let isUsed = false;
        if (isObject(definition)) visit(definition, (inner) => (isUsed ||= inUse.has(inner)));
        if (isObject(definition) && !isUsed) Reflect.deleteProperty(definitions, name);
      }
    }
  });
  return root;
}
