import { distance } from 'fastest-levenshtein';
import { getOwn, isObject } from '../../../protocol/json.js';
import { notesOf } from '../../schema/notes.js';
import {
  type JsonSchema,
  type Subschema,
  pointersIn,
  reachableFrom,
  typesOf,
} from '../../schema/pointers.js';
import { located } from '../../schema/read.js';
import { ROOM_KEYWORDS } from '../../schema/room-keywords.js';
import { type Form, formsOf } from './schema-forms.js';
import {
  ABSENT,
  type Constant,
  type Field,
  type StateType,
  type Step,
  type Visibility,
  branchesOf,
} from './types.js';

/** Where a hidden field is declared in the schema. */
export interface HiddenField {
  holder: JsonSchema;
  name: string;
  visible: Visibility;
}

export interface ReadSchema {
  type: StateType;
  hidden: HiddenField[];
}

/** A mistake in a room's schema. Its message starts with the field. */
export class ShapeError extends Error {}

const NOT_ON_A_FIELD =
  'has `visible`, which hides only a field of an object; put it on the field around this value';

/** A value is `count * units / scale`. With two whole numbers, that division gives the clean decimal. */
export function stepOf(precision: number): Step {
  const inverse = Math.round(1 / precision);
  if (1 / inverse === precision) return [1, inverse];
  for (let digits = 0; digits <= 12; digits++) {
    const scale = Number(`1e${digits}`);
    if (Math.round(precision * scale) / scale === precision) return [Math.round(precision * scale), scale];
  }
  return [precision, 1];
}

const IMPLIED = {
  object: ['properties', 'patternProperties', 'additionalProperties'],
  array: ['items', 'prefixItems'],
};

/** The JSON types that all parts allow. It is `undefined` if they allow any. */
function jsonTypesOf(form: Form): string[] | undefined {
  const lists = form
    .filter((part) => part.type)
    .map((part) => [...typesOf(part), ...(part.nullable ? ['null'] : [])]);
  const allows = (list: string[], type: string) =>
    list.includes(type) || (type === 'integer' && list.includes('number'));
  if (lists.length > 0)
    return [...new Set(lists.flat())].filter((type) => lists.every((list) => allows(list, type)));
  const implied = Object.entries(IMPLIED).find(([, keywords]) =>
    form.some((part) => keywords.some((key) => key in part)),
  );
  return implied && [implied[0]];
}

function constantsOf(form: Form): unknown[] | undefined {
  const lists = form.flatMap((part) => ('const' in part ? [[part.const]] : part.enum ? [part.enum] : []));
  return lists[0]?.filter(
    (value) => isObject(value) || Array.isArray(value) || lists.every((list) => list.includes(value)),
  );
}

const isNullForm = (form: Form) =>
  String(jsonTypesOf(form)) === 'null' || JSON.stringify(constantsOf(form)) === '[null]';

function visibilityOf(form: Form): Visibility | undefined {
  return (['server', 'owner'] as const).find((visible) => form.some((part) => part.visible === visible));
}

/** Narrow branches come first, since a value takes the first that fits. */
const RANKS: Partial<Record<StateType['kind'], number>> = {
  absent: 0,
  enum: 1,
  integer: 2,
  record: 4,
  json: 5,
};

export function unionOf(types: StateType[]): StateType {
  const all = [...new Set(types.flatMap(branchesOf))];
  const values = [...new Set(all.flatMap((type) => (type.kind === 'enum' ? type.values : [])))];
  const branches: StateType[] = all.filter(({ kind }) => kind !== 'enum');
  if (values.length > 0) branches.push({ kind: 'enum', values });
  branches.sort((a, b) => (RANKS[a.kind] ?? 3) - (RANKS[b.kind] ?? 3));
  return branches.length === 1 && branches[0] !== ABSENT ? branches[0]! : { kind: 'union', branches };
}

class SchemaReader {
  readonly hidden: HiddenField[] = [];
  /** The parts that describe a value which travels. */
  readonly used = new Set<JsonSchema>();
  readonly #root: JsonSchema;
  readonly #pointers: Map<JsonSchema, string>;
  readonly #containers = new Map<string, StateType>();

  constructor(root: JsonSchema) {
    this.#root = root;
    this.#pointers = pointersIn(root);
  }

  /** Reads a value that is no field, and so cannot be hidden. All of `schemas` describe it. */
  value(schemas: Subschema[], path: string): StateType {
    const forms = this.#forms(schemas, path);
    if (forms.some(visibilityOf)) throw new ShapeError(`${path} ${NOT_ON_A_FIELD}`);
    return this.#typeOf(forms, path);
  }

  #forms(schemas: Subschema[], path: string): Form[] {
    const forms = formsOf(this.#root, schemas);
    if (!forms) throw new ShapeError(`${path} has too many combinations of unions`);
    for (const part of forms.flat()) {
      if (!this.used.has(part)) checkKeywords(part, path);
      this.used.add(part);
    }
    return forms;
  }

  #typeOf(forms: Form[], path: string): StateType {
    const types = forms.map((form) => this.#formTypes(form, path));
    for (const part of forms.flat().filter((each) => 'precision' in each)) {
      const isNumber = (type: StateType) => type.kind === 'number' || type.kind === 'integer';
      if (!forms.some((form, index) => form.includes(part) && types[index]!.some(isNumber)))
        throw new ShapeError(`${path} has \`precision\`, and is no number; put it on each number`);
    }
    const steps = types.flat().flatMap((type) => (type.kind === 'number' ? [String(type.step)] : []));
    if (new Set(steps).size > 1)
      throw new ShapeError(`${path} is a union of numbers whose precisions differ`);
    return unionOf(types.flat());
  }

  #formTypes(form: Form, path: string): StateType[] {
    const constants = constantsOf(form);
    const names = jsonTypesOf(form);
    if (constants?.every((value) => typeof value !== 'object' || value === null))
      return [{ kind: 'enum', values: constants as Constant[] }];
    if (!names) return [{ kind: 'json' }];
    return names.map((name): StateType => {
      if (name === 'null') return { kind: 'enum', values: [null] };
      if (name === 'boolean') return { kind: 'boolean' };
      if (name === 'string') return { kind: form.some((part) => part.format === 'bytes') ? 'bytes' : 'text' };
      if (name === 'integer' || name === 'number') return numberType(name, form, path);
      if (name !== 'object' && name !== 'array') throw new ShapeError(`${path} has the unknown type ${name}`);
      // A type that contains itself is found here again, before it is complete.
      const key = JSON.stringify([name, ...form.map((part) => this.#pointers.get(part)).sort()]);
      const known = this.#containers.get(key);
      const keep = <Type extends StateType>(type: Type) => (this.#containers.set(key, type), type);
      return known ?? (name === 'object' ? this.#object(form, path, keep) : this.#array(form, path, keep));
    });
  }

  #object(form: Form, path: string, keep: <Type extends StateType>(type: Type) => Type): StateType {
    const names = new Set(form.flatMap(({ properties = {} }) => Object.keys(properties)));
    const patterns = form.map(({ patternProperties = {} }) => Object.values(patternProperties));
    const others = form.flatMap(({ additionalProperties: other }) => (isObject(other) ? [other] : []));
    const entries = [...patterns.flat(), ...others.filter((other) => Object.keys(other).length > 0)];
    const isClosed = form.some((part) => part.properties ?? part.additionalProperties === false);
    if (names.size > 0 && entries.length > 0)
      throw new ShapeError(
        `${path} has both named fields and free keys; move the free keys to a record in a field`,
      );
    if (entries.length > 0 || !isClosed) {
      if (patterns.some((each) => each.length + others.length > 1 && each.length > 0))
        throw new ShapeError(
          `${path} is a record with several schemas for its values; give it one, such as a union`,
        );
      const mapKeys = form.map((part) => notesOf(part).mapKeys).find(Boolean);
      const record = keep({ kind: 'record', item: ABSENT, mapKeys });
      record.item = this.value(entries, `${path}.*`);
      return record;
    }
    const object = keep({ kind: 'object', fields: [] as Field[] });
    for (const name of names) object.fields.push(this.#field(form, name, `${path}.${name}`));
    return object;
  }

  #field(form: Form, name: string, path: string): Field {
    const holders = form.filter(({ properties = {} }) => getOwn(properties, name) !== undefined);
    const schemas = holders.map(({ properties }) => getOwn(properties!, name)!);
    const forms = this.#forms(schemas, path);
    // Zod writes `.meta(…).nullable()` as a union whose first branch has the keyword.
    const deciding = forms.filter((each) => visibilityOf(each) ?? !isNullForm(each));
    const [visible, ...differing] = new Set(deciding.map(visibilityOf));
    if (differing.length > 0)
      throw new ShapeError(`${path} has \`visible\` on only some branches of its union; put it on the union`);
    if (visible) this.hidden.push(...holders.map((holder) => ({ holder, name, visible })));
    const type = this.#typeOf(forms, path);
    const isRequired = form.some(({ required }) => required?.includes(name));
    return {
      name,
      type: isRequired ? type : unionOf([ABSENT, type]),
      visible,
      byDefault: defaultIn(schemas),
    };
  }

  #array(form: Form, path: string, keep: <Type extends StateType>(type: Type) => Type): StateType {
    const headOf = ({ prefixItems, items }: JsonSchema) => prefixItems ?? (Array.isArray(items) ? items : []);
    const restOf = ({ items, additionalItems }: JsonSchema) =>
      ((Array.isArray(items) ? additionalItems : items) ?? true) as Subschema;
    const length = Math.max(...form.map((part) => headOf(part).length));
    const heads = Array.from({ length }, (_, index) =>
      form.map((part) => headOf(part)[index] ?? restOf(part)),
    );
    const isFixed =
      form.some(({ minItems = 0 }) => minItems >= length) &&
      form.some((part) => restOf(part) === false || part.maxItems === length);
    if (isFixed) {
      const tuple = keep({ kind: 'tuple', fields: [] as Field[] });
      for (const [index, schemas] of heads.entries())
        tuple.fields.push({
          name: `${index}`,
          type: this.value(schemas, `${path}.${index}`),
          byDefault: defaultIn(schemas),
        });
      return tuple;
    }
    const list = keep({ kind: 'list', head: [] as StateType[], item: ABSENT });
    list.head = heads.map((schemas, index) => this.value(schemas, `${path}.${index}`));
    list.item = this.value(form.map(restOf), `${path}.*`);
    return list;
  }
}

const defaultIn = (schemas: Subschema[]) =>
  schemas
    .map((schema) => (isObject(schema) ? schema.default : undefined))
    .find((value) => value !== undefined);

function numberType(kind: 'integer' | 'number', form: Form, path: string): StateType {
  // The outermost part comes first, so a field can override the precision of its model.
  const precision = form.find((part) => 'precision' in part)?.precision as number | undefined;
  if (precision === undefined) return { kind };
  if (kind === 'integer' && !Number.isInteger(precision))
    throw new ShapeError(`${path} is an integer, so its precision must be a whole number`);
  return { kind, step: stepOf(precision) };
}

/** A library such as Zod passes on any key of `.meta()`, so a misspelt keyword would hide nothing, silently. */
function checkKeywords(part: JsonSchema, path: string): void {
  const { standard, loss } = notesOf(part);
  if (loss !== undefined) throw new ShapeError(`${path}: ${loss}`);
  if (standard && Object.keys(part).length === 0)
    throw new ShapeError(`${path} has no JSON Schema form, which a room needs to send it`);
  for (const [keyword, problemWith] of ROOM_KEYWORDS) {
    const problem = keyword in part && problemWith(part[keyword]);
    if (problem) throw new ShapeError(`${path}: ${problem}`);
    const isNear = (key: string) =>
      distance(key.toLowerCase(), keyword) <= 2 || key.startsWith(keyword.slice(0, 5));
    const near = Object.keys(part).find((key) => key !== keyword && isNear(key));
    if (near)
      throw new ShapeError(`${path} has the unknown keyword \`${near}\`; did you mean \`${keyword}\`?`);
  }
}

/** Reads a bundled schema. `name` starts each field in a message. Throws a ShapeError. */
export function readStateSchema(root: JsonSchema, name: string): ReadSchema {
  const reader = new SchemaReader(root);
  const type = reader.value([root], name);
  const pointers = pointersIn(root);
  for (const part of reachableFrom(root, [root])) {
    const keyword = [...ROOM_KEYWORDS.keys()].find((key) => key in part);
    if (keyword && !reader.used.has(part))
      throw new ShapeError(
        `${name}: ${located(pointers.get(part)!, `\`${keyword}\` has no effect; put it on the field itself`)}`,
      );
  }
  return { type, hidden: reader.hidden };
}
