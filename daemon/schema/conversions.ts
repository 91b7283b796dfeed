import { RpcError } from '../../protocol/errors.js';
import { getOwn, isObject, setOwn } from '../../protocol/json.js';
import { MODELS_AT } from './bundle.js';
import { invalidInput } from './faults.js';
import type { Conversions, Library } from './library.js';
import { type JsonSchema, type Subschema, resolveRef, visit } from './pointers.js';

type Stage = keyof Conversions;

/** Keywords under which it is certain which values a schema describes. */
const CERTAIN =
  /^(\/(properties\/[^/]+|patternProperties\/[^/]+|additionalProperties|items(\/\d+)?|prefixItems\/\d+|allOf\/\d+|(definitions|\$defs)\/[^/]+))*$/;

const isNull = (schema: Subschema) => typeof schema === 'object' && schema.type === 'null';

/** The one branch of a union that is not `null`, if it has just one. */
function nullableOf({ anyOf, oneOf }: JsonSchema): Subschema | undefined {
  const others = (anyOf ?? oneOf ?? []).filter((branch) => !isNull(branch));
  return others.length === 1 ? others[0] : undefined;
}

/** Runs the conversions of the models in a bundled schema. They are kept out of ajv, which may look at a value twice. */
export class Converter {
  readonly #root: JsonSchema;
  readonly #byRef: Map<string, Conversions>;

  private constructor(root: JsonSchema, byRef: Map<string, Conversions>) {
    this.#root = root;
    this.#byRef = byRef;
  }

  /** Gives nothing for a schema without conversions. */
  static for(root: JsonSchema, { models }: Library): Converter | undefined {
    const byRef = new Map<string, Conversions>();
    visit(root, ({ $ref }) => {
      const conversions = $ref?.startsWith(MODELS_AT)
        ? models.get($ref.slice(MODELS_AT.length))?.conversions
        : undefined;
      if (conversions?.before ?? conversions?.after) byRef.set($ref!, conversions);
    });
    if (byRef.size === 0) return undefined;
    const converter = new Converter(root, byRef);
    converter.#checkPlaces();
    return converter;
  }

  get hasBefore(): boolean {
    return [...this.#byRef.values()].some(({ before }) => before);
  }

  /** `before` goes from the outside in, and `after` from the inside out. */
  run(
    stage: Stage,
    value: unknown,
    schema: Subschema | undefined = this.#root,
    path: string[] = [],
  ): unknown {
    if (typeof schema !== 'object' || value === undefined) return value;
    if (schema.$ref !== undefined) {
      const convert = this.#byRef.get(schema.$ref)?.[stage];
      if (stage === 'before' && convert) value = guarded(convert, value, path);
      value = this.run(stage, value, resolveRef(this.#root, schema.$ref) ?? true, path);
      if (stage === 'after' && convert) value = guarded(convert, value, path);
    }
    for (const part of [...(schema.allOf ?? []), ...(value === null ? [] : [nullableOf(schema) ?? true])])
      value = this.run(stage, value, part, path);
    if (Array.isArray(value)) {
      const { prefixItems = [], items = true } = schema;
      const schemaAt = (index: number) =>
        prefixItems[index] ?? (Array.isArray(items) ? (items[index] ?? true) : items);
      if (prefixItems.length > 0 || items !== true)
        return value.map((item, index) => this.run(stage, item, schemaAt(index), [...path, String(index)]));
    } else if (
      isObject(value) &&
      (schema.properties ?? schema.patternProperties ?? schema.additionalProperties)
    ) {
      for (const [key, item] of Object.entries(value))
        setOwn(value, key, this.run(stage, item, schemaOfKey(schema, key), [...path, key]));
    }
    return value;
  }

  #checkPlaces(): void {
    const nullables: string[] = [];
    visit(this.#root, (part, pointer) => {
      if (nullableOf(part) !== undefined) nullables.push(pointer);
      let place = pointer;
      for (const union of nullables.toReversed()) {
        if (place.startsWith(`${union}/`))
          place = union + place.slice(union.length).replace(/^\/(anyOf|oneOf)\/\d+/, '');
      }
      if (part.$ref !== undefined && !CERTAIN.test(place) && this.#leadsToConversion(part.$ref, new Set())) {
        throw new Error(
          `a model with conversions stands at ${pointer}, where it is not certain to apply; in a union it may stand only beside null`,
        );
      }
    });
  }

  #leadsToConversion(ref: string, seen: Set<string>): boolean {
    if (this.#byRef.has(ref)) return true;
    const target = seen.has(ref) ? undefined : resolveRef(this.#root, ref);
    seen.add(ref);
    const refs: string[] = [];
    if (typeof target === 'object') visit(target, ({ $ref }) => $ref !== undefined && refs.push($ref));
    return refs.some((next) => this.#leadsToConversion(next, seen));
  }
}

function schemaOfKey(
  { properties = {}, patternProperties = {}, additionalProperties = true }: JsonSchema,
  key: string,
): Subschema {
  return (
    getOwn(properties, key) ??
    Object.entries(patternProperties).find(([pattern]) => new RegExp(pattern, 'u').test(key))?.[1] ??
    additionalProperties
  );
}

/** A conversion that throws has met input that it cannot take, which is the caller's fault. */
function guarded(convert: (value: unknown) => unknown, value: unknown, path: string[]): unknown {
  try {
    return convert(value);
  } catch (error) {
    const message = error instanceof RpcError ? error.message : 'cannot be converted';
    throw Object.assign(invalidInput([{ field: path.join('.'), message }]), { cause: error });
  }
}
