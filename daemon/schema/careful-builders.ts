// These TypeBox builders drop a part of what they are given. Ours keep that part, or leave a warning for the start.
import { Type as TypeBox } from '#typebox';
import { isObject } from '../../protocol/json.js';
import type { Given } from './typebox-kinds.js';
import { watched } from './watched-builders.js';

/** `hiddenFor` returns what to hide in the result. TypeBox keeps hidden properties when it copies a schema. */
function careful<Builder>(
  build: Builder,
  hiddenFor: (first: Given, result: Given) => Given | undefined,
): Builder {
  const wrapped = (...given: unknown[]) => {
    const result = (build as (...given: unknown[]) => Given)(...given);
    const [head] = given;
    // Type.Interface starts with a list of objects, which it intersects.
    const first = Array.isArray(head) ? { '~kind': 'Intersect', allOf: head } : head;
    const hidden =
      typeof first === 'function' ? { '~uncalled': first.name } : isObject(first) && hiddenFor(first, result);
    for (const [name, value] of Object.entries(hidden || {}))
      Object.defineProperty(result, name, { value, writable: true, configurable: true });
    return result;
  };
  return Object.defineProperty(wrapped, 'name', { value: (build as () => unknown).name }) as Builder;
}

function reshaping<Builder>(name: string, build: Builder): Builder {
  return careful(watched(name, build), (source, result) => {
    if (source['~uncalled'] ?? source['~warning'])
      return { '~uncalled': source['~uncalled'], '~warning': source['~warning'] };
    if (source['~kind'] === undefined)
      return {
        '~warning': `Type.${name} cannot see the fields of a model's ref or of plain JSON Schema, so it checks none; give it a Type.Object`,
      };
    if (source['~refine'] && !result['~refine'])
      return {
        '~warning': `Type.${name} drops the Type.Refine of its object; put Type.Refine around the result`,
      };
    return lossInMerge(name, source, result);
  });
}

const RULE = /^(~refine|m(in|ax)|exclusive|format|multipleOf|pattern$|uniqueItems)/;

const membersOf = (schema: unknown): Given[] =>
  !isObject(schema) ? [] : Array.isArray(schema.allOf) ? schema.allOf.flatMap(membersOf) : [schema];

/** Of two schemas for one field, TypeBox keeps the one with the narrower type, and drops the rules of the other. */
function lossInMerge(name: string, source: Given, result: Given): Given | undefined {
  if (source['~kind'] !== 'Intersect') return undefined;
  const lost = membersOf(source)
    .map((member) => lostRule(member, result))
    .find(Boolean);
  return lost
    ? { '~warning': `Type.${name} drops ${lost}; use Type.Intersect alone, which keeps every rule` }
    : undefined;
}

function lostRule(from: unknown, to: unknown, path: string[] = []): string | undefined {
  if (!isObject(from) || !isObject(to) || from === to || 'const' in to || 'enum' in to) return undefined;
  const rule = Object.getOwnPropertyNames(from).find((key) => RULE.test(key) && !(key in to));
  if (rule) return `the ${rule.replace('~refine', 'Type.Refine')} of ${path.join('.') || 'a part'}`;
  const [before, after] = [from.properties, to.properties];
  if (!isObject(before) || !isObject(after)) return undefined;
  return Object.keys(before)
    .map((field) => lostRule(before[field], after[field], [...path, field]))
    .find(Boolean);
}

const merging = <Builder>(name: string, build: Builder) =>
  careful(build, (source, result) => lossInMerge(name, source, result));

function keptOfKey(key: Given, record: Given): Given | undefined {
  const kind = key['~kind'];
  const hasRules =
    '~refine' in key ||
    Object.keys(key).some((keyword) => /^(m(in|ax)|exclusive|format|multipleOf)/.test(keyword));
  if (kind === 'TemplateLiteral' || (kind === 'String' && hasRules))
    return record['~kind'] === 'Record' ? { '~key': key } : undefined;
  if (record['~kind'] === 'Object' && Object.keys(record.properties as object).length === 0)
    return {
      '~warning':
        'Type.Record cannot use this key, so it checks nothing; use Type.String() as the key, and the option propertyNames',
    };
  if (hasRules)
    return {
      '~warning': 'Type.Record ignores the limits of a key that is not text; use Type.String({ pattern })',
    };
  return undefined;
}

/** An object with any number of keys of one type, and values of another. */
export const Record = careful(TypeBox.Record, keptOfKey);
/** The same object, with every field optional. */
export const Partial = reshaping('Partial', TypeBox.Partial);
/** The same object, with every field required. */
export const Required = reshaping('Required', TypeBox.Required);
/** An object with only the named fields of another. */
export const Pick = reshaping('Pick', TypeBox.Pick);
/** An object with all fields of another, except the named ones. */
export const Omit = reshaping('Omit', TypeBox.Omit);
/** Works out an intersection or a union, and returns the simplest schema of the same type. */
export const Evaluate = merging('Evaluate', TypeBox.Evaluate);
/** An object with the fields of the listed objects, and more of its own. */
export const Interface = merging('Interface', TypeBox.Interface);
