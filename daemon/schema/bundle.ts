import { getOwn, isObject, setOwn } from '../../protocol/json.js';
import { quote } from '../../protocol/text.js';
import type { Library } from './library.js';
import { type JsonSchema, visit } from './pointers.js';

export const MODELS_AT = '#/definitions/';

/** `Item`, `Item.json` and `../items/Item.schema.json` all name the model `Item`. */
export const modelNameIn = (path: string) => path.replace(/^.*\//, '').replace(/(\.schema)?\.jsonc?$/, '');

const copyOf = (schema: object) => JSON.parse(JSON.stringify(schema)) as JsonSchema;

/** Gives a copy that stands alone: the models that it refers to are under `definitions`, and each `$ref` is a pointer. */
export function bundle(schema: object, { models }: Library): JsonSchema {
  const root = copyOf(schema);
  const included = new Map<string, JsonSchema>();

  function link(document: JsonSchema, base: string): void {
    const ids = new Map<string, string>();
    visit(document, ({ $id }, pointer) => typeof $id === 'string' && ids.set($id, base + pointer));
    visit(document, (part) => {
      delete part.$id;
      if (part.$schema && part !== root) root.$schema ??= part.$schema;
      if (part !== root) delete part.$schema;
      if (typeof part.$ref !== 'string') return;
      const [path = '', fragment = ''] = part.$ref.split('#');
      part.$ref = ids.get(part.$ref) ?? (path === '' ? base : (ids.get(path) ?? include(path))) + fragment;
    });
  }

  function include(path: string): string {
    const name = modelNameIn(path);
    const model = models.get(name);
    if (!model) {
      const known =
        models.size > 0
          ? `the models are ${[...models.keys()].join(', ')}`
          : 'give the app its models with createApp({ models })';
      throw new Error(`there is no model ${quote(name)}; ${known}`);
    }
    if (!included.has(name)) {
      included.set(name, copyOf(model.schema));
      link(included.get(name)!, MODELS_AT + name);
    }
    return MODELS_AT + name;
  }

  link(root, '#');
  for (const [name, model] of included) {
    if (isObject(root.definitions) && getOwn(root.definitions, name))
      throw new Error(`its own definition ${quote(name)} hides a model; rename one`);
    setOwn((root.definitions ??= {}), name, model);
  }
  return root;
}
