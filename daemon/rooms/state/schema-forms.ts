import { isObject } from '../../../protocol/json.js';
import { type JsonSchema, type Subschema, resolveRef } from '../../schema/pointers.js';

/** One form that a value may take: the parts of a schema that all describe it, the outermost first. */
export type Form = JsonSchema[];

const MAX_FORMS = 1000;

const isNever = (schema: Subschema | undefined) =>
  schema === false || (isObject(schema) && isObject(schema.not) && Object.keys(schema.not).length === 0);

/** Follows each `$ref` and `allOf`, and makes one form for each choice of branches. Returns `undefined` for too many. */
export function formsOf(root: JsonSchema, schemas: Subschema[]): Form[] | undefined {
  const forms: Form[] = [];
  function choose(taken: Form, added: (Subschema | undefined)[], open: Subschema[][]): void {
    const form = [...taken];
    const unions = [...open];
    const waiting = [...added];
    for (const part of waiting) {
      if (isNever(part)) return;
      if (!isObject(part) || form.includes(part)) continue;
      form.push(part);
      if (typeof part.$ref === 'string') waiting.push(resolveRef(root, part.$ref));
      waiting.push(...(part.allOf ?? []));
      for (const branches of [part.anyOf, part.oneOf]) if (branches) unions.push(branches);
    }
    const [first, ...rest] = unions;
    if (!first) forms.push(form);
    for (const branch of first ?? []) if (forms.length <= MAX_FORMS) choose(form, [branch], rest);
  }
  choose([], schemas, []);
  return forms.length > MAX_FORMS ? undefined : forms;
}
